probe:
  _target_: probe.Probe
  log: ${output}.probe.log
  pause: 0.0
  fault: null
  stamp: ""
