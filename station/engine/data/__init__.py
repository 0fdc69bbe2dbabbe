"""What was measured: a record against time, a sweep or lines against frequency."""
