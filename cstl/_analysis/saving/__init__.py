"""The saved model: its file, its migration, and its predictions."""
