# @package _global_
defaults:
  - override /setting: crime_states
  - override /method: [lasso, translasso, transglm, cstl, auto]
