# @package _global_
defaults:
  - /setting@settings.setting1: setting1
  - /setting@settings.setting2: setting2
  - /setting@settings.setting3: setting3
  - /setting@settings.setting3_permuted: setting3_permuted
  - /setting@settings.setting4: setting4
  - /setting@settings.example1: example1
  - /setting@settings.example2: example2
  - /setting@settings.crime: crime
  - override /setting: null
  - override /method: [lasso, ols, translasso, transglm, cstl, oracle]
  - _self_

title: "Cross-Semantic Transfer Learning: the experiments of the paper, repeated"
setting:
  path: null  # the crime file
settings:
  setting1: {skip: [ols]}
  setting2: {skip: [ols]}
  setting3: {skip: [ols]}
  setting3_permuted: {skip: [ols]}
  setting4: {skip: [ols]}
  example1: {skip: [lasso, translasso, transglm]}
  example2: {skip: [lasso, translasso, transglm]}
  crime:
    skip: [ols, oracle]
    path: ${setting.path}
