# @package _global_
defaults:
  - override /setting: null
  - override /method: []
setting:
  _target_: timed.numbered
  name: numbered
method:
  plain:
    _target_: timed.timed
    seconds: 0.0
