"""Users' tables: from a file as people save it to the arrays of a regression."""
