# @package _global_
defaults:
  - /setting@settings.setting1_binary: setting1_binary
  - /setting@settings.setting2_binary: setting2_binary
  - /setting@settings.setting3_binary: setting3_binary
  - /setting@settings.setting3_permuted_binary: setting3_permuted_binary
  - /setting@settings.setting4_binary: setting4_binary
  - /setting@settings.setting1_counts: setting1_counts
  - /setting@settings.setting2_counts: setting2_counts
  - /setting@settings.setting3_counts: setting3_counts
  - /setting@settings.setting3_permuted_counts: setting3_permuted_counts
  - /setting@settings.setting4_counts: setting4_counts
  - override /setting: null
  - override /method: [lasso, transglm, cstl, auto, oracle]
  - _self_

title: "The settings of the paper with binary responses and counts"
