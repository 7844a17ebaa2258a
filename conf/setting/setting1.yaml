_target_: sims.settings.MovedSignals
title: "Setting 1: thirty equal signals, m of them moved"
axes: [m]
m: [0, 1, 2, 3, 4]
signals: [1]
repeat: 30
n_t: [200, 300, 400]
n_s: 500
d: 600
replicates: 100
