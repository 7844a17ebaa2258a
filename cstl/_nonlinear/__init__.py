"""Effects that bend: terms that the sources fit, and the target only weighs."""
