"""Reasons to stop early: signals and deadlines. Light to import, so that it can be set up first."""

import math
import os
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dnls_mpi.errors import InputError

EXIT_STOPPED = 75

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def duration(given: str | float) -> float:
    """Seconds from a number, from `90m` (or s, h, d), or from Slurm's `D-HH:MM:SS` and its kin."""
    text, seconds = str(given).strip().lower(), 0.0
    if match := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?([smhd]?)", text):
        seconds = float(match[1]) * _UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = [float(part) for part in match[2].split(":")]
        # After days come hours; without days, the last part is seconds.
        units = (3600, 60, 1) if match[1] else (3600, 60, 1)[-len(parts) :]
        seconds = 86400 * float(match[1] or 0) + sum(map(float.__mul__, parts, units))
    if not 0 < seconds < math.inf:
        raise InputError(f"{given!r} is not a duration; write it like 600, 90m or 1-12:00:00")
    return seconds


class Stop:
    """Whether this process has been told to stop, or is out of time."""

    def __init__(self) -> None:
        self.signal: signal.Signals | None = None
        self._deadline = math.inf

    def note_signals(self) -> None:
        """From now on only note SIGUSR1, SIGTERM and Ctrl-C. A second Ctrl-C acts at once."""

        def note(number: int, frame: object) -> None:
            self.signal = signal.Signals(number)
            if number == signal.SIGINT:
                signal.signal(signal.SIGINT, signal.SIG_DFL)

        for number in _SIGNALS:
            signal.signal(number, note)

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Note the signals within a block, in a program that has handlers of its own."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = {number: signal.getsignal(number) for number in _SIGNALS}
        self.note_signals()
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def set_deadline(self, started: float, wall_time: float | None) -> None:
        """Aim to be gone a little before `wall_time` has passed or the Slurm job ends."""
        ends = [started + wall_time] if wall_time else []
        # Slurm's end time is only a projection, and one in the past has been extended since.
        slurm = os.environ.get("SLURM_JOB_END_TIME", "")
        if slurm.isdigit() and int(slurm) > started:
            ends.append(int(slurm))
        if ends:
            self._deadline = min(ends) - min(30.0, 1 + (min(ends) - started) / 20)

    def is_late_for(self, seconds: float) -> bool:
        """Whether something that takes `seconds` would end after the deadline."""
        return time.time() + seconds > self._deadline
