"""Transforms and sums on a periodic grid, on one rank or across a communicator."""
