"""The flags that commands share, so that each has one spelling and one meaning."""

import argparse
import ast
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from typing import Any

from ulam._util.errors import UlamWarning
from ulam.cli.user_code import name_or_object

# Makes the parser of one subcommand.
AddParser = Callable[..., argparse.ArgumentParser]


def count(text: str) -> int:
    """A whole number, written as 1000000, 1e6, 10^6 or 2**20."""
    power = re.fullmatch(r"\s*(\d{1,4})(?:\^|\*\*)(\d{1,2})\s*", text)
    try:
        number = Decimal(int(power[1]) ** int(power[2]) if power else text)
        if number.is_finite() and number.adjusted() < 100 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(
        f"{text.strip()!r} is not a whole number such as 1000, 1e6 or 2^20"
    )


def _workers(text: str) -> int | str:
    return text if text == "auto" else count(text)


def _literals(text: str) -> tuple[Any, ...]:
    try:
        return tuple(ast.literal_eval(f"[{text}]"))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        raise argparse.ArgumentTypeError(
            f"{text.strip()!r} is not a list of literals such as \"2, 0.5, 'fast'\""
        ) from None


_SWITCH = argparse.BooleanOptionalAction
_RUN_OPTIONS: dict[str, dict[str, Any]] = {
    "sampler": {"metavar": "NAME", "help": 'a sampler, as "name(setting=1)" or FILE.py:NAME'},
    "rng": {"metavar": "NAME", "help": "a generator, with any settings (default: pcg64)"},
    "n": {"type": count, "help": "the budget of evaluations, such as 1e6 or 2^20"},
    "replicates": {"type": count, "metavar": "R", "help": "independent replicates"},
    "rtol": {"type": float, "help": "stop at this relative 95%% half-width; n is the cap"},
    "atol": {"type": float, "help": "stop at this absolute 95%% half-width; n is the cap"},
    "seed": {"type": count, "help": "gives the same bits again (default: a fresh one)"},
    "n_jobs": {"type": _workers, "metavar": "J", "help": "workers; -1 is all (default: auto)"},
    "args": {"type": _literals, "help": 'further arguments for FILE.py:NAME, as "2, 0.5"'},
    "vectorized": {"action": _SWITCH, "help": "whether FILE.py:NAME takes many points at once"},
    "log": {"action": "store_true", "help": "the function and the result are logarithms"},
    "progress": {"action": _SWITCH, "help": "show a progress bar (default: on a terminal)"},
    "checkpoint": {"metavar": "FILE", "help": "save progress here, and resume from it"},
}


def add_run_options(parser: argparse.ArgumentParser, *names: str) -> None:
    """Add the flags of the named keyword options (`"n_jobs"` is `--n-jobs`), or of all."""
    group = parser.add_argument_group("run options")
    for name in names or _RUN_OPTIONS:
        flags = [*["-n"] * (name == "n"), f"--{name.replace('_', '-')}"]
        group.add_argument(*flags, dest=name, default=None, **_RUN_OPTIONS[name])
    parser.set_defaults(run_option_names=names or tuple(_RUN_OPTIONS))


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    """The run options that were given, as keywords. The rest keep the library's defaults."""
    values = {name: getattr(args, name) for name in args.run_option_names}
    for name in ("sampler", "rng"):
        if isinstance(values.get(name), str):
            values[name] = name_or_object(values[name])
    return {name: value for name, value in values.items() if value is not None}


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


@contextmanager
def warnings_left_on_result() -> Iterator[None]:
    """For a call whose result prints its own warnings, which would otherwise show twice."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UlamWarning)
        yield
