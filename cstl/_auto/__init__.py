"""The candidates that AutoTransfer averages, and the rule that weighs them."""
