"""The kinds of response. Each knows how it is read, scored and shown."""
