"""What every stage uses: errors, the console, the environment and the configs' place."""
