# @package _global_
defaults: [{override /setting: null}, {override /method: null}, _self_]

settings:
  variances:
    _target_: variances.two_groups
    title: Tests of equal variances
    grid:
      sizes: [[40, 40], [10, 10], [20, 40], [10, 20]]
      distribution: [normal, t4, chi2, Cauchy]
      ratio: [1, 2, 4, 0.5, 0.25]
    omit:  # the paper has the power for normal data only, and equal groups are symmetric
      - {distribution: [t4, chi2, Cauchy], ratio: [2, 4, 0.5, 0.25]}
      - {sizes: [[40, 40], [10, 10]], ratio: [0.5, 0.25]}

method:
  F: variances.f_test
  Jackknife: variances.jackknife
  Layard: variances.layard
  Levene: {_target_: variances.levene, trim: 0}
  W10: {_target_: variances.levene, trim: 0.1, label: Trimmed Levene}
  W50: {_target_: variances.levene, trim: 0.5, label: Median Levene}

replicates: 1000
