"""One case: its steps, its samples and its snapshots."""
