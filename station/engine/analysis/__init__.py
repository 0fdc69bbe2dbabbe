"""A compensator on a plant: its figures, its limits, and advice on them."""
