"""Running tasks, inline or on Ray actors. No other package imports Ray."""
