"""The search of `solve`, which knows nothing of studies: it asks for levels, and is given gaps."""
