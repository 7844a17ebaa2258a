defaults: [setting2, _self_]
title: "Setting 2, with a binary response"
response_family: binomial
n_test: 1000
