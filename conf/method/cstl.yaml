cstl:
  _target_: sims.methods.CSTL
  label: CSTL
  colour: "#0072B2"
  # null: the setting's choice if it has one, or else the default of cstl.CSTL
  lambda0: null
  lambda1: null
  lambda0_factors: null
  lambda1_factors: null
  a: 3.7
  noise_variable: auto
  fit_intercept: true
