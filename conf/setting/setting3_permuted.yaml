defaults: [setting3, _self_]
title: "Setting 3 with the source's features permuted"
permuted: true
