"""Messages name options and coordinates as the caller writes them: in Python, or in a command.

A message is worded when it is made, so a result keeps the words of the run that gave it.
"""

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """The command line behind a run.

    Attributes:
        flags: the flag of each keyword that the command has one for.
        variables: the names that it gave to the coordinates.
    """

    flags: Mapping[str, str]
    variables: tuple[str, ...] = ()


_command: ContextVar[Command | None] = ContextVar("command", default=None)


def current_command() -> Command | None:
    """`None` for a call from Python."""
    return _command.get()


@contextlib.contextmanager
def worded_for(command: Command | None) -> Iterator[None]:
    token = _command.set(command)
    try:
        yield
    finally:
        _command.reset(token)


def option(name: str, value: object = None) -> str:
    """An option, such as `n_jobs` or `--n-jobs`; with a value, `n_jobs=1` or `--n-jobs 1`."""
    command = _command.get()
    if command is None or name not in command.flags:
        shown = f'"{value}"' if isinstance(value, str) else value
        return name if value is None else f"{name}={shown}"
    flag = command.flags[name]
    if value is None or value is True:
        return flag
    return f"--no-{flag[2:]}" if value is False else f"{flag} {value}"


def by_caller(*, python: str, command: str) -> str:
    """For advice that differs by more than the spelling of an option."""
    return python if _command.get() is None else command


def own_sampler(code: str) -> str:
    """How to use the sampler that this Python code makes. A command takes it from a file."""
    return by_caller(
        python=f"sampler={code}",
        command=f"--sampler FILE.py:NAME, where that file makes NAME a {code.partition('(')[0]}",
    )


def variables(dim: int) -> tuple[str, ...]:
    """The caller's names for the first `dim` coordinates, if there are that many."""
    command = _command.get()
    return () if command is None or len(command.variables) < dim else command.variables[:dim]


def coordinate(axis: int) -> str:
    return (variables(axis + 1) or (f"x[{axis}]",))[-1]
