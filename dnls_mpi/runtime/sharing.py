"""Memory that all ranks of a group can read, when they are on one node.

An MPI window would do, but Open MPI can fail to make one on a single rank and leave the others
waiting, and freeing one is collective. A mapped file needs neither agreement nor freeing.
"""

import mmap
import os
import secrets
from contextlib import suppress
from pathlib import Path

import numpy as np

from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.ranks import Ranks

FOLDER = Path("/dev/shm")


def shared_rows(ranks: Ranks, length: int) -> Complex | None:
    """A row of at least `length` for each rank; None on all ranks if any cannot map it."""
    size = -(-16 * length // mmap.PAGESIZE) * mmap.PAGESIZE
    path = ranks.broadcast(FOLDER / f"dnls-{secrets.token_hex(16)}")
    if ranks.is_root:
        with suppress(OSError):
            path.touch(0o600, exist_ok=False)
            os.truncate(path, ranks.size * size)
    try:
        ranks.gather_all(None)
        memory = None
        if os.environ.get("DNLS_SHARED_MEMORY") != "0":
            # Other nodes do not see the file. Reserving the pages finds a full folder now,
            # and not by a signal later.
            with suppress(OSError, ValueError), path.open("r+b") as file:
                os.posix_fallocate(file.fileno(), ranks.rank * size, size)
                memory = mmap.mmap(file.fileno(), ranks.size * size)
        if not all(ranks.gather_all(memory is not None)) or memory is None:
            return None
        return np.frombuffer(memory, np.complex128).reshape(ranks.size, -1)
    finally:
        if ranks.is_root:
            with suppress(OSError):
                path.unlink()
