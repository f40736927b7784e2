"""Running many cases: their cost, the groups of ranks, scheduling and stopping."""
