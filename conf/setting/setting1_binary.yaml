defaults: [setting1, _self_]
title: "Setting 1, with a binary response"
response_family: binomial
n_test: 1000
