"""What a running sweep tells whoever started it."""

import math
from typing import NamedTuple

from dnls_mpi.sweep.plan import Plan


class Progress(NamedTuple):
    ended: int
    running: int
    total: int
    fraction: float  # of this run's work
    elapsed: float  # seconds


class Listener:
    """Says nothing, which suits all ranks but the first."""

    interval = math.inf
    """Seconds between calls of `progress`."""

    def notice(self, message: str) -> None:
        """Something was decided for the user."""

    def warning(self, message: str) -> None:
        """Something may be wrong."""

    def begin(self, plan: Plan, total: int, compiling: bool) -> None:
        """The computing starts, on those of `total` cases that `plan` has."""

    def progress(self, progress: Progress) -> None:
        """Called about every `interval` seconds."""
