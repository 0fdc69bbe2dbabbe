"""Switched circuits from their netlists: the reader, the equations and the periodic steady state.

The simulator steps a circuit and the engine linearises one, so this lies below both.
"""
