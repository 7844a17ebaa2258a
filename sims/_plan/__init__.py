"""From a config to a checked plan: its cells, its methods and its functions."""
