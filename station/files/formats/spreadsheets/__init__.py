"""What python-calamine does not tell of a workbook: its size before it is built, and its units."""
