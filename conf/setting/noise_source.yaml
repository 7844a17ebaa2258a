defaults: [permuted_continuous, _self_]
title: "A source of pure noise"
source_scale: 0.0
