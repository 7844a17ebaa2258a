"""From what users pass in to checked domains on one common scale."""
