"""What every method returns, and how it predicts."""
