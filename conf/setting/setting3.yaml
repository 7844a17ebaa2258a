_target_: sims.settings.ShiftedSignals
title: "Setting 3: four of eight signals shifted by about h"
axes: [h]
h: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
n_t: [200, 300, 400]
n_s: 500
d: 600
replicates: 100
