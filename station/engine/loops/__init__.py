"""The kinds of control loop, one file each."""
