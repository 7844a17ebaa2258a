"""What the framework knows of regression: coefficients, penalties, the oracle and the paper."""
