"""A bench's open devices, and its operating points."""
