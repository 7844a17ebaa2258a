defaults: [permuted_continuous, _self_]
title: "Twelve weak signals of 0.3"
smallest: 0.3
largest: 0.3
