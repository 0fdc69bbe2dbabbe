"""From a sheet of columns to a record or a sweep."""
