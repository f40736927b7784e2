"""Where a sweep stands, during or after a run."""

from pathlib import Path
from typing import NamedTuple

from dnls_mpi.storage import lock
from dnls_mpi.storage.live import Board
from dnls_mpi.storage.results import Table, load
from dnls_mpi.storage.workfolder import WorkFolder, names_in


class Status(NamedTuple):
    active: bool  # whether a run holds the output now
    written: bool  # whether the output file holds the whole sweep
    summary: Table  # of the cases that have ended
    swept: list[str]
    running: dict[str, float]  # the fraction of each one's steps
    waiting: list[str]
    checkpointed: list[str]  # among the waiting


def status(output: Path) -> Status:
    folder = WorkFolder(output)
    active = lock.is_held(folder.lock)
    with load(output) as results:
        running = {
            activity.case: activity.fraction
            for run in (names_in(folder.live) if active else ())
            for activity in Board(folder, run).activities()
            if activity.case and activity.case not in results
        }
        waiting = [name for name in results.waiting if name not in running]
        checkpointed = sorted(names_in(folder.checkpoints).intersection(waiting))
        written = folder.manifest() is None
        return Status(
            active, written, results.summary, results.swept, running, waiting, checkpointed
        )
