_target_: sims.settings.ShiftedSignals
title: "Setting 4: a source of another dimension"
axes: [d_s]
d_s: [550, 600, 650]
h: 0.5
n_t: [200, 300, 400]
n_s: 500
d: 600
replicates: 100
