"""How far noise alone may go. A test of significance takes its limit from here."""

DEVIATIONS = 3
"""A bound allows the response to be wrong by this many. Noise passes them once in 370."""
SURE = 5
"""Deviations that noise passes once in 1.7 million: too seldom to expect among a record's lines."""
NEIGHBOURS = 8
"""On each side of a line, to show its noise. A variance from 17 lines is known to a quarter."""
