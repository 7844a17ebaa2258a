_target_: sims.settings.MixedSources
title: "Related, permuted and useless sources together"
axes: [related, permuted, useless]
related: [0, 1, 3]
permuted: [0, 2]
useless: [1, 4]
jitter: 0.05
n_signals: 12
n_t: 80
n_s: 200
d: 200
replicates: 100
