"""Users' tables: from a file as people save it to the named columns of a regression."""
