rival:
  _target_: probe.Probe
  log: ${output}.rival.log
  pause: 0.0
  fault: null
  stamp: ""
