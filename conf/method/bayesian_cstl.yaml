bayesian_cstl:
  _target_: sims.methods.BayesianCSTL
  label: BayesianCSTL
  remark: this project's own estimator, and not part of the paper
  colour: "#D55E00"
  # null: the default of cstl.BayesianCSTL
  n_chains: null
  n_sweeps: null
  max_sweeps: null
  hedge: null
