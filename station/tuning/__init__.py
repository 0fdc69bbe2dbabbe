"""Work on a live converter. `run` knows the order; the other modules are its stages."""
