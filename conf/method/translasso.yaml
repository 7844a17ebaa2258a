translasso:
  _target_: sims.methods.Aligned
  label: TransLasso
  colour: "#009E73"
  estimator:
    _target_: cstl.TransLasso
    random_state: null
