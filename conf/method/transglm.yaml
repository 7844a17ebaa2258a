transglm:
  _target_: sims.methods.Aligned
  label: TransGLM
  colour: "#CC79A7"
  estimator:
    _target_: cstl.TransGLM
    random_state: null
