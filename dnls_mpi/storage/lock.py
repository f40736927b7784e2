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

from dnls_mpi.errors import InputError, StorageError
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
        return not _is_free(descriptor, fcntl.LOCK_SH, time.time() - os.fstat(descriptor).st_mtime)
    finally:
        os.close(descriptor)


@contextmanager
def hold(path: Path) -> Iterator[None]:
    """Take the lock, making its folder if need be; afterwards remove the folder if it is empty."""
    try:
        with writing(path.parent):
            descriptor = _acquire(path)
    except StorageError as error:
        raise InputError(str(error)) from None  # Nothing has begun that could be continued.
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT):
            with suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        with suppress(OSError):  # On a full disk the lock itself still holds.
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, socket.gethostname().encode(), 0)
            os.fsync(descriptor)
        yield
    finally:
        released.set()
        heart.join()
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
        with suppress(OSError):
            path.parent.rmdir()


def _acquire(path: Path) -> int:
    seen: dict[
        int, float
    ] = {}  # each beat, and when it was first seen; the disk's clock may be off
    silence = 0.0
    while len(seen) <= _PATIENCE and silence < STALE + 2 * BEAT:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if path.parent.exists():
                raise
            continue  # The last holder has just removed the folder.
        status = os.fstat(descriptor)
        silence = time.monotonic() - seen.setdefault(status.st_mtime_ns, time.monotonic())
        if _is_free(descriptor, fcntl.LOCK_EX, silence) and _is_at(status, path):
            return descriptor
        os.close(descriptor)
        time.sleep(BEAT / 10)
    raise InputError(
        f"another run is using {path.parent}; wait for it to end, or choose another output"
    )


def _is_at(status: os.stat_result, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(status, path.stat())
    return False


def _is_free(descriptor: int, mode: int, silence: float) -> bool:
    lockable = True
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        lockable = False
    host = os.pread(descriptor, 300, 0).decode(errors="replace")
    return not host or (lockable and host == socket.gethostname()) or silence > STALE
