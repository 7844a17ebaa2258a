# @package _global_
defaults: [{override /setting: null}, {override /method: null}, _self_]
settings:
  low:
    _target_: sparsity.Sparse
    title: Five signals among ten features
    axes: [snr]
    snr: [0.05, 0.09, 0.14, 0.25, 0.42, 0.71, 1.22, 2.07, 3.52, 6]
    n_t: 100
method:
  lasso: {_target_: sparsity.Tuned, path: lasso, label: Lasso}
  relaxed: {_target_: sparsity.Tuned, path: relaxed, label: Relaxed Lasso}
  stepwise: {_target_: sparsity.Tuned, path: stepwise, label: Forward stepwise}
metrics:
  rte: {_target_: sparsity.relative_test_error, label: relative test error}
  nonzeros: {_target_: sparsity.nonzeros, label: number of non-zeros}
figures:
  - {metric: rte, x: snr, log_x: true}
  - {metric: nonzeros, x: snr, log_x: true}
