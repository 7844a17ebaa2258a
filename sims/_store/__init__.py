"""The output folder. docs/outputs.md gives its format."""
