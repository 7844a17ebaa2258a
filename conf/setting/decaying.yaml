defaults: [permuted_continuous, _self_]
title: "Forty adjacent coefficients decaying as 1/j"
n_signals: 40
smallest: 1.0
largest: 1.0
decay: 1.0
adjacent: true
