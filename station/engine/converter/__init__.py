"""All that knows a topology: how line, load and parts move a measured plant."""
