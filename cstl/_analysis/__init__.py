"""fit_tables and its result: the model, the comparison, the files and the page."""
