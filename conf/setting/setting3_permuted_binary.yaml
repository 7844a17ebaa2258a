defaults: [setting3_permuted, _self_]
title: "Setting 3 permuted, with a binary response"
response_family: binomial
n_test: 1000
