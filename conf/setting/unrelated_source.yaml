defaults: [permuted_continuous, _self_]
title: "An unrelated source"
shared: false
