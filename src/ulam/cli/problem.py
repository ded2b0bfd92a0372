"""From `"x*y" x=0:1 y=0:x --where "x+y<1"` to the arguments of `integrate`."""

import argparse
import difflib
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from ulam import registry
from ulam._util.caller import current_command, worded_for
from ulam._util.errors import UlamValueError
from ulam.cli.formula import Formula, FormulaError, is_variable_name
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
    variables, constants, pairs = _read_bounds([word.strip() for word in args.bounds])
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
    label = " ".join([text, *(word.strip() for word in args.bounds)])
    label += f" where {args.where.strip()}" if where else ""
    return TypedProblem(f, bounds, where, label, tuple(variables))


def _formula_or_name(text: str, variables: list[str], constants: dict[str, Any]) -> Any:
    named = _NAME_WITH_SETTINGS.fullmatch(text)
    try:
        return Formula(text, variables, constants, scalar=len(variables) == 1)
    except FormulaError:
        if named is None:
            raise
        name, known = named[1].lower().rpartition(":")[2], registry.available("integrand")
        # A near miss goes on as a name too: the registry's message offers the nearest one.
        is_near = not variables and difflib.get_close_matches(name, known, cutoff=0.7)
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


def _read_bounds(words: Sequence[str]) -> tuple[list[str], dict[str, Any], list[tuple[Any, Any]]]:
    """The variables in order, the constants, and a pair of limits for each variable."""
    parts = [_split(word) for word in words]
    names = [name for name, _ in parts]
    variables: list[str] = []
    constants: dict[str, Any] = {}
    pairs = []
    for index, (name, ends) in enumerate(parts):
        if name in names[:index]:
            raise UlamValueError(f"{name} is given twice; give each variable one range")
        try:
            formulas = [Formula(end, variables, constants, later=names[index:]) for end in ends]
        except FormulaError as error:
            form = "" if len(ends) == 2 else f" (a range is written {name}=LOW:HIGH)"
            raise UlamValueError(f"in {words[index]}{form}: {error}") from None
        if any(formula.components > 1 or formula.is_condition for formula in formulas):
            raise UlamValueError(f"in {words[index]}: each limit or constant must be one number")
        values = [formula if formula.value is None else formula.value for formula in formulas]
        if len(ends) == 2:
            variables.append(name)
            pairs.append((values[0], values[1]))
        elif formulas[0].value is None:
            raise UlamValueError(
                f"{words[index]} is neither a range, {name}=LOW:HIGH, nor a number"
            )
        else:
            constants[name] = values[0]
    if constants and not pairs:
        name = names[0]
        raise UlamValueError(
            f"{words[0]} is a constant, and no variable has a range; write {name}=LOW:HIGH. "
            f'A registered integrand takes its settings as "name({name}=...)"'
        )
    return variables, constants, pairs


def _split(word: str) -> tuple[str, list[str]]:
    name, equals, limits = (part.strip() for part in word.partition("="))
    ends = limits.split(":")
    if not equals or len(ends) > 2 or not all(end.strip() for end in ends):
        raise UlamValueError(
            f'"{word}" is not a range; write NAME=LOW:HIGH, such as x=0:1 or y=-inf:x. '
            "A formula with spaces needs quotes"
        )
    if not is_variable_name(name):
        raise UlamValueError(
            f'"{name}" in {word} cannot name a variable; use a name such as x, y2 or theta'
        )
    return name, ends
