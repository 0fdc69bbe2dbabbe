"""The bench file: what is on the bench, and the limits that must hold there."""
