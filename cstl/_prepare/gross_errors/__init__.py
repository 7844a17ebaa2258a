"""Slips such as a misplaced decimal point: finding them, and leaving their rows out."""
