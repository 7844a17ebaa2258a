# @package _global_
defaults:
  - /setting@settings.rows: setting1
  - /setting@settings.shift: setting3
  - /setting@settings.shift_permuted: setting3_permuted
  - override /setting: null
  - override /method: [lasso, translasso, transglm, cstl]
  - _self_

title: "Where the methods of the paper cross"
replicates: 200
settings:
  rows:
    title: "Setting 1: the target rows that the Lasso needs to match CSTL with 200"
    m: [0, 4]
    skip: [translasso, transglm]
    solve: {axis: n_t, between: [200, 6000], metric: sse, target: cstl, at: 200}
  shift:
    title: "Setting 3: the shift at which transfer stops beating the Lasso"
    n_t: 200
    skip: [cstl]
    solve: {axis: h, between: [0.0, 4.0], metric: sse, target: lasso}
  shift_permuted:
    title: "Setting 3 with the source's features permuted: likewise"
    n_t: 200
    skip: [cstl]
    solve: {axis: h, between: [0.0, 4.0], metric: sse, target: lasso}
