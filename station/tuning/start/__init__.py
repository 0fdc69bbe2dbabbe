"""How a converter gets to its operating point before it has proven gains."""
