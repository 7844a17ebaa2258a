lasso:
  _target_: cstl.TargetLasso
  label: Lasso
  colour: "#E69F00"
  random_state: null  # null: follows from the study's seed and the replicate
