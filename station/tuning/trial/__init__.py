"""Gains on the converter: their trial, their measurement, and what follows a commit."""
