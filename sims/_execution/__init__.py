"""Running tasks, inline or on Ray actors. Only `cluster` and `pool` import Ray."""
