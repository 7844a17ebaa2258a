_target_: sims.settings.MovedSignals
title: "Setting 2: eight distinct signals, m of them moved"
axes: [m]
m: [0, 1, 2, 3, 4]
signals: [-4, -3, -2, -1, 1, 2, 3, 4]
n_t: [200, 300, 400]
n_s: 500
d: 600
replicates: 100
