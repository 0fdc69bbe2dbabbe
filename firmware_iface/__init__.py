"""The contract between host and microcontroller: the protocol and the C library."""
