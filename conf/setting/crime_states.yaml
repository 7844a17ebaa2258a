_target_: sims.settings.CrimeStates
title: "Communities and Crime: each state with the help of others"
path: null  # null: download from UCI once
url: null  # a mirror of UCI's archive
axes: [state]
state: [AL, CA, CT, FL, IN, MA, MO, NC, NJ, NY, OH, PA, TX, WA, WI]
n_sources: 5  # other states, drawn anew in each replicate; null: all
n_t: 30
replicates: 10
method_defaults:
  bayesian_cstl: {standardize: true}
  cstl:  # as for `table`
    standardize: true
    lambda0_factors: [0.25, 0.5, 1, 2, 4]
    lambda1_factors: [0.05, 0.08, 0.125, 0.2, 0.3, 0.5, 0.8, 1.25, 2]
