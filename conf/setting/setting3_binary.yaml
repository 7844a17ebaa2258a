defaults: [setting3, _self_]
title: "Setting 3, with a binary response"
response_family: binomial
n_test: 1000
