"""What a fit says beyond its estimate: intervals, links, and the target's own evidence."""
