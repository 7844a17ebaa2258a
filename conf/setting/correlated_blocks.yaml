defaults: [permuted_continuous, _self_]
title: "Blocks of ten features with correlation 0.9"
correlation: 0.9
block: 10
