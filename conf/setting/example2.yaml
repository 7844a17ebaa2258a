defaults: [example1, _self_]
title: "Example 2: some values shared"
theta: [1, 1, 2]
