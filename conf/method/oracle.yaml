oracle:
  _target_: sims.methods.Oracle
  label: Oracle
  colour: "#000000"
