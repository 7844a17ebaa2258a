"""What every stage uses: errors, the console, secrets, digests and typed models."""
