"""The two kinds of model that AutoTransfer averages, and their weights."""
