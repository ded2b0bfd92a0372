"""In IPython, a warning shows once: under its result if the cell shows that, or else by itself.

The warning is issued at once, so filters and recorders work as ever. Only the text that it would
write to standard error waits for the end of the cell.
"""

import contextlib
import io
import sys
import threading
from collections.abc import Iterator

# The message of each warning of this cell, and the text that is still to be written for it.
_waiting: list[tuple[str, str]] = []


@contextlib.contextmanager
def held_back(message: str) -> Iterator[None]:
    """The context in which to issue a warning with this message."""
    get_shell = getattr(sys.modules.get("IPython"), "get_ipython", None)
    shell = get_shell and get_shell()
    if shell is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    with contextlib.redirect_stderr(io.StringIO()) as written:
        yield
    _waiting.append((message, written.getvalue()))
    shell.events.register("post_execute", _release)  # It is registered only once.


def shown(text: str) -> str:
    """The text of a result. The warnings in it need not be written again."""
    _waiting[:] = [each for each in _waiting if each[0] not in text]
    return text


def _release() -> None:
    while _waiting:
        sys.stderr.write(_waiting.pop(0)[1])
