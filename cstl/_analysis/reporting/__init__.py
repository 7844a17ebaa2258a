"""What a fit shows: its tables, its text and its page."""
