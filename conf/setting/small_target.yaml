defaults: [permuted_continuous, _self_]
title: "Fifty target rows"
n_t: 50
