"""The release, which run folders and saved conversations record."""

VERSION = "0.2.0"
