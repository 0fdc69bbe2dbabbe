"""Reading oscilloscope exports and records, and writing records."""
