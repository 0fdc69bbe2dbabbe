"""Compiled kernels: numerics for the engine, circuits and firmware for the simulator."""
