_target_: my_study.ScaledSource
title: A source on another scale
axes: [scale]
scale: [1.0, 1.5, 2.0]
d: 50
n_t: 40
replicates: 20
