towards_source:
  _target_: my_study.TowardsSource
  label: Ridge to source
  alpha: 10.0
