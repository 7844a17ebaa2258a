_target_: sims.settings.Crime
title: "Communities and Crime: New Jersey to Washington"
path: null  # null: download from UCI once
url: null  # a mirror of UCI's archive
target_value: WA
source_value: NJ
standardize: true
test_fraction: 0.2
replicates: 100
method_defaults:
  cstl:  # as for `table`
    lambda0_factors: [0.25, 0.5, 1, 2, 4]
    lambda1_factors: [0.05, 0.08, 0.125, 0.2, 0.3, 0.5, 0.8, 1.25, 2]
