"""A family's loss over a domain's rows, with their weights, offsets and any baseline."""
