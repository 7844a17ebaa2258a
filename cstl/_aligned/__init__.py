"""The aligned model of AutoTransfer: many small effects, alike on columns of the same name."""
