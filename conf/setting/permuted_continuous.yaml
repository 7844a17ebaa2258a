_target_: sims.settings.RandomSignals
title: "Continuous coefficients shared under a permutation"
n_signals: 12
smallest: 0.5
largest: 1.5
n_t: 200
n_s: 500
d: 600
replicates: 100
