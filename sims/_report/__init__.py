"""Figures, tables and the page that holds them, made from an output folder alone."""
