"""The input: its readers, its settings, and its expansion into cases."""
