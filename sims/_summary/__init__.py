"""What is computed across replicates: means, performance measures and their errors."""
