"""Errors, orders and figures from stored results."""
