# @package _global_
# The first line and the next one make this file a whole study, without the built-in choices.
defaults: [{override /setting: null}, {override /method: null}, _self_]

settings:
  heavy_tails:
    _target_: my_study.heavy_tails
    title: The centre of a sample with heavy tails

grid:  # the setting's factors. Each combination of their levels is a cell.
  n: [50, 200]
  df: [3, 10, 100]

method:  # the first is the reference
  mean: {_target_: my_study.trimmed_mean, trim: 0, label: Mean}
  trimmed: {_target_: my_study.trimmed_mean, trim: 0.2, label: Trimmed mean}

replicates: 1000
headline: {metric: rmse, better: lower}  # what the report's first sentences are about
