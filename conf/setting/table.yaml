_target_: sims.settings.Table
title: "Repeated splits of your own tables"
response: null
# Either two tables...
target: null
source: null
# ...or one, whose column `split_by` tells the domains apart.
path: null
split_by: null
target_value: null
source_value: null  # null: all other rows
source_response: null  # null: the same name as in the target
exclude: []
decimal: null  # "." or ",", where a file is unclear
encoding: null
standardize: true
test_fraction: 0.2
replicates: 100
method_defaults:
  cstl:  # real signals are often weak, so the grid reaches lower than in the simulations
    lambda0_factors: [0.25, 0.5, 1, 2, 4]
    lambda1_factors: [0.05, 0.08, 0.125, 0.2, 0.3, 0.5, 0.8, 1.25, 2]
