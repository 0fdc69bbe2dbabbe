"""The searches for a compensator: VRFT, and its refinement under the limits."""
