"""From a converter at its operating point to a record."""
