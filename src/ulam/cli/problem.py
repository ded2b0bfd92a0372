"""From `"x*y" x=0:1 y=0:x --where "x+y<1"` to the arguments of `integrate`."""

import argparse
import difflib
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

from ulam import registry
from ulam._util.caller import current_command, worded_for
from ulam._util.errors import UlamValueError
from ulam.cli.formula import Formula, FormulaError, hint
from ulam.cli.formula.vocabulary import FUNCTIONS
from ulam.cli.ranges import read_ranges
from ulam.cli.user_code import is_reference, load_reference

_NAME_WITH_SETTINGS = re.compile(r"([^\W\d][\w.:-]*)\s*(\(.*\))?", re.DOTALL)


@dataclass(frozen=True)
class TypedProblem:
    """A problem as the user typed it.

    Attributes:
        f: a function, or the name of a registered integrand with its settings.
        bounds: `None` when a registered integrand is to use its own target.
        label: the words that were typed, for titles.
    """

    f: Any
    bounds: Any
    where: Any
    label: str
    variables: tuple[str, ...]

    def in_messages(self) -> AbstractContextManager[None]:
        """A context in which messages call the coordinates by the names that were typed."""
        command = current_command()
        return worded_for(command and replace(command, variables=self.variables))


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "function",
        metavar="FUNCTION",
        help='a formula such as "4*sqrt(1-x^2)", FILE.py:NAME, or a registered integrand',
    )
    parser.add_argument(
        "bounds",
        metavar="x=LOW:HIGH",
        nargs="*",
        default=[],
        help="one a variable; limits may use inf, pi and earlier variables; a=2 sets a constant",
    )
    parser.add_argument(
        "--where", metavar="CONDITION", help='keep only this region, such as "x^2+y^2<=1"'
    )


def read_problem(args: argparse.Namespace) -> TypedProblem:
    text = args.function.strip()
    words = [word.strip() for word in args.bounds]
    _refuse_unquoted(text, words)
    ranges = read_ranges(words)
    variables, constants, pairs = ranges.variables, ranges.constants, ranges.pairs
    f = load_reference(text) if is_reference(text) else _formula_or_name(text, variables, constants)
    if not pairs and not isinstance(f, str) and getattr(f, "target", None) is None:
        raise UlamValueError(f"{text} has no bounds; give one range a variable, such as x=0:1")
    if isinstance(f, Formula) and getattr(args, "args", None):
        raise UlamValueError("--args is for FILE.py:NAME; give a formula its constants as a=2")
    where = None
    if args.where is not None:
        if not variables and not is_reference(args.where.strip()):
            raise UlamValueError("--where needs named variables; give their ranges, such as x=0:1")
        where = _read_condition(args.where.strip(), variables, constants)
    bounds = None if not pairs else pairs[0] if len(pairs) == 1 else pairs
    label = " ".join([text, *words])
    label += f" where {args.where.strip()}" if where else ""
    return TypedProblem(f, bounds, where, label, tuple(variables))


def _refuse_unquoted(function: str, words: list[str]) -> None:
    """Name the cause if the shell has split a formula or a range at its spaces."""
    loose = list(takewhile(lambda word: not re.search("[=:]", word), words))
    if loose and (ranges := words[len(loose) :]) and not ranges[0].startswith("="):
        whole, given = " ".join([function, *loose]), read_ranges(ranges)
        try:
            found = [Formula(whole, given.variables, given.constants).text]
        except FormulaError as error:
            found = list(error.readings)
        if found:
            quoted = [f'"{each}"' for each in found]
            raise UlamValueError(f"a formula with spaces needs quotes; {hint(quoted)}")
    closed = re.sub(r" (?=[=:])|(?<=[=:]) ", "", " ".join(words)).split()
    if len(closed) < len(words) and all(re.fullmatch(r"\w+=[^=:]+(:[^=:]+)?", w) for w in closed):
        read_ranges(closed)
        raise UlamValueError(f"a range is one word, with no spaces; write {' '.join(closed)}")


def _formula_or_name(text: str, variables: list[str], constants: dict[str, Any]) -> Any:
    named = _NAME_WITH_SETTINGS.fullmatch(text)
    try:
        return Formula(text, variables, constants, scalar=len(variables) == 1)
    except FormulaError:
        if named is None:
            raise
        name, known = named[1].lower().rpartition(":")[2], registry.available("integrand")
        # A near miss goes on as a name too: the registry's message offers the nearest one.
        is_word = not variables and not {name, name[:-1]} & FUNCTIONS.keys()
        is_near = is_word and difflib.get_close_matches(name, known, cutoff=0.7)
        if name in known or is_near or (not variables and re.fullmatch(r"\w{3,}(-\w+)+", name)):
            return text
        raise


def _read_condition(text: str, variables: list[str], constants: dict[str, Any]) -> Any:
    if is_reference(text):
        return load_reference(text)
    condition = Formula(text, variables, constants, scalar=len(variables) == 1)
    if not condition.is_condition:
        raise UlamValueError(f'--where needs a condition such as "x^2+y^2<=1", not "{text}"')
    return condition
