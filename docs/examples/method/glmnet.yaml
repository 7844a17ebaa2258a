glmnet:
  _target_: sims.methods.RScript
  path: glmnet.R
  axes: [alpha]
  alpha: [0.5, 1]
