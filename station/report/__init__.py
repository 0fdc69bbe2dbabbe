"""Pages that work offline and print well, and the report of a run as one of them."""
