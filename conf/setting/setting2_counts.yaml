defaults: [setting2, _self_]
title: "Setting 2, with counts"
response_family: poisson
coefficient_factor: 0.1  # the log mean then has a spread near 1
mean_count: 5
n_test: 1000
