_target_: sims.settings.FixedCoefficients
title: "Example 1: the same values on other features"
beta: [1, 2, 3]
theta: [2, 3, 1]
correlation: 0.0
n_t: 100
n_s: 200
replicates: 500
