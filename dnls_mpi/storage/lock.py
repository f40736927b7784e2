"""One run at a time on an output.

The system frees a file lock when its holder dies, however it dies. But some network file systems
have no locks, or only locks within a node. So the holder also writes its host's name in the file
and touches it every second, and a lock that cannot be tested counts while that goes on.
"""

import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dnls_mpi.errors import InputError
from dnls_mpi.storage.files import writing

BEAT = 1.0  # seconds
STALE = 20.0
_PATIENCE = 4  # beats; the ranks of a killed launcher outlive it by a second or two


def is_held(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except (FileNotFoundError, NotADirectoryError):
        return False
    try:
        return not _is_free(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


@contextmanager
def hold(path: Path) -> Iterator[None]:
    """Take the lock, making its folder if need be; afterwards remove the folder if it is empty."""
    with writing(path.parent):
        descriptor = _acquire(path)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT):
            with suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    try:
        with suppress(OSError):  # On a full disk the lock itself still holds.
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, socket.gethostname().encode(), 0)
            os.fsync(descriptor)
        heart.start()
        yield
    finally:
        released.set()
        heart.join()
        path.unlink(missing_ok=True)
        os.close(descriptor)
        with suppress(OSError):
            path.parent.rmdir()


def _acquire(path: Path) -> int:
    beats: set[int] = set()
    deadline = time.monotonic() + STALE + 2 * BEAT
    while len(beats) <= _PATIENCE and time.monotonic() < deadline:
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # The last holder is just removing the file.
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            status = os.fstat(descriptor)
            if _is_free(descriptor, fcntl.LOCK_EX) and _is_at(status, path):
                return descriptor
            os.close(descriptor)
            beats.add(status.st_mtime_ns)
        time.sleep(0.1)
    raise InputError(
        f"another run is using {path.parent}; wait for it to end, or choose another output"
    )


def _is_at(status: os.stat_result, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(status, path.stat())
    return False


def _is_free(descriptor: int, mode: int) -> bool:
    lockable = True
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        lockable = False
    host = os.pread(descriptor, 300, 0).decode(errors="replace")
    if not host or (lockable and host == socket.gethostname()):
        return True
    return time.time() - os.fstat(descriptor).st_mtime > STALE
