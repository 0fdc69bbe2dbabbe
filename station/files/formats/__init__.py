"""From bytes to a sheet of columns, one file a format."""
