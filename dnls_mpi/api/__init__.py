"""The package's functions for Python programs."""
