defaults: [setting4, _self_]
title: "Setting 4, with a binary response"
response_family: binomial
n_test: 1000
