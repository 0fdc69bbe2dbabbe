"""The command line. Commands import their work when called, so that start-up stays short."""
