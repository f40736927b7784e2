"""What a run needs of the machine: its ranks, its launcher, its memory and a compiler's cache."""
