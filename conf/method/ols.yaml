ols:
  _target_: sims.methods.LeastSquares
  label: OLS
  colour: "#56B4E9"
