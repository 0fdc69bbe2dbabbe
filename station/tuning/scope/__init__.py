"""What the oscilloscope adds to a run."""
