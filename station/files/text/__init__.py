"""Text as people and instruments write it: encodings, cells, titles and rows."""
