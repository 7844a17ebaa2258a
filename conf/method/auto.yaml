auto:
  _target_: sims.methods.AutoTransfer
  label: AutoTransfer
  remark: this project's own estimator, and not part of the paper
  colour: "#332288"
