"""One run at a time on a checkpoint. The system frees the lock of a process that is killed."""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from ulam._util.files import FileError, PathLike

# The system's locks are by process, so forked workers do not hold them, and threads share them.
_held: set[Path] = set()
_holding = threading.Lock()


def in_use(name: PathLike) -> FileError:
    return FileError(
        f"the checkpoint {name} is in use by another run. Wait for that to end, or give each run "
        "a file of its own"
    )


@contextlib.contextmanager
def exclusive(path: Path, name: PathLike) -> Iterator[None]:
    path = path.resolve()
    # The checkpoint itself is replaced at every save, so it cannot carry the lock.
    marker = path.with_name(f".{path.name[:200]}.lock")
    with _holding:
        if marker in _held:
            raise in_use(name)
        descriptor = _acquire(marker, name)
        _held.add(marker)
    try:
        yield
    finally:
        with _holding:
            if sys.platform == "win32":  # There an open file cannot be removed.
                os.close(descriptor)
            with contextlib.suppress(OSError):
                marker.unlink()
            if sys.platform != "win32":
                os.close(descriptor)
            _held.discard(marker)


def _acquire(marker: Path, name: PathLike) -> int:
    while True:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                return descriptor  # This file system has no locks.
            os.close(descriptor)
            raise in_use(name) from None
        # The former holder may have removed the file after it was opened here.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
