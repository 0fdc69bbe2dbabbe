"""What the public functions return, and how it reads at a terminal."""
