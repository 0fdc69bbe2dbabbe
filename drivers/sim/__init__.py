"""The simulated bench, which stands in for hardware behind real sockets."""
