"""From a config to a checked plan: cells, methods, and the key of each piece of work."""
