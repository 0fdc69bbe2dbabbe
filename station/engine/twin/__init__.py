"""The twin: the stated circuit, fitted to what was measured, and what it predicts elsewhere."""
