lasso_refit:
  _target_: sims.methods.LassoRefit
  label: Lasso + refit
  colour: "#882255"
