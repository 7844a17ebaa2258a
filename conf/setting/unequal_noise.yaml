defaults: [permuted_continuous, _self_]
title: "A source three times as noisy"
source_noise: 3.0
