"""Bench files that ship with the package."""
