# @package _global_
defaults:
  - /setting@settings.unrelated_source: unrelated_source
  - /setting@settings.noise_source: noise_source
  - /setting@settings.permuted_continuous: permuted_continuous
  - /setting@settings.nearly_equal: nearly_equal
  - /setting@settings.weak_signals: weak_signals
  - /setting@settings.decaying: decaying
  - /setting@settings.correlated_blocks: correlated_blocks
  - /setting@settings.heavy_tails: heavy_tails
  - /setting@settings.unequal_noise: unequal_noise
  - /setting@settings.small_target: small_target
  - override /setting: null
  - override /method: [lasso, lasso_refit, translasso, transglm, cstl, bayesian_cstl, auto, oracle]
  - _self_

title: "Robustness: settings that the paper avoids"
