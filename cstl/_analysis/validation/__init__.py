"""Whether the sources helped: cross-validation on the target's rows."""
