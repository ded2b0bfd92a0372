"""Runs inside the replicates of other runs."""

import contextlib
import threading
from collections.abc import Iterator


class _ThisThread(threading.local):
    """What a run that is started inside another's replicate needs to know.

    Attributes:
        shares_cores: a run further out may be using the other cores.
        is_in_run: there is a run further out, which has the say over progress.
    """

    shares_cores = False
    is_in_run = False

    @contextlib.contextmanager
    def in_run(self, *, shares_cores: bool) -> Iterator[None]:
        before = self.shares_cores, self.is_in_run
        self.shares_cores, self.is_in_run = self.shares_cores or shares_cores, True
        try:
            yield
        finally:
            self.shares_cores, self.is_in_run = before


this_thread = _ThisThread()
