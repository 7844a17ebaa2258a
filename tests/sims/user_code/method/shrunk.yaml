shrunk:
  _target_: shrunk.Shrunk
