defaults: [permuted_continuous, _self_]
title: "Nearly equal coefficients"
jitter: 0.1
