"""The words that give variables their ranges, such as `x=0:1`, and constants, such as `a=2`."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ulam._util.errors import UlamValueError
from ulam.cli.formula import Formula, FormulaError, hint, is_variable_name
from ulam.cli.formula.spelling import UnclearError, plain_characters

_END = r"([^=<>≤:;]+?)"
# Other ways to write a range, each with the name, then the two limits.
_OTHER_FORMS = (
    rf"(\w+)\s*(?:=+|:=?|∈| in )\s*[\[({{]{_END}[,;:]{_END}[\])}}]",
    rf"(\w+)\s*(?:=+|:=?|∈| in | from )\s*{_END}(?:\.\.\.?(?!\.)|…|->|→| to |;|:){_END}",
    r"(\w+)\s*=\s*([^,:]+),(?!0\d)([^,:]+)",
)
_INEQUALITY = rf"{_END}(?:<=?|≤)\s*(\w+)\s*(?:<=?|≤){_END}"
_DASHED = re.compile(r"([-−]?[\d.]+)[-−–]([\d.]+|pi|π|inf|∞)")


@dataclass
class Ranges:
    """The variables in order, a pair of limits for each, and the constants."""

    variables: list[str] = field(default_factory=list)
    pairs: list[tuple[Any, Any]] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)


class _WordError(UlamValueError):
    """A fault in one word, with the advice to give if nothing better is found."""

    def __init__(self, cause: str, advice: str = "", place: str = "") -> None:
        super().__init__(cause + f"; {advice}" * bool(advice) + place)
        self.cause, self.place = cause, place


def read_ranges(words: Sequence[str]) -> Ranges:
    names = [word.partition("=")[0].strip() for word in words]
    ranges = Ranges()
    for index, word in enumerate(words):
        if names[index] in names[:index] and "=" in word:
            raise UlamValueError(f"{names[index]} is given twice; give each variable one range")
        try:
            _add(word, ranges, names[index:])
        except _WordError as error:
            others = [*words[:index], *words[index + 1 :]]
            may_be_constant = any(":" in other for other in others)
            found = _readings(word, ranges, names[index:], may_be_constant)
            raise UlamValueError(_with_hint(word, error, found) if found else str(error)) from None
    for name, word in zip(names, words, strict=True):
        if name in ranges.constants and (meant := _dashed_range(word)):
            cause = f"{word} sets the constant {name} to {ranges.constants[name]:g}"
            if not ranges.pairs:
                raise UlamValueError(f"{cause}; for a range, write {meant}")
            warnings.warn(f"{cause}; for a range, write {meant}", stacklevel=1)
    if ranges.constants and not ranges.pairs:
        name = names[0]
        raise UlamValueError(
            f"{words[0]} is a constant, and no variable has a range such as x=LOW:HIGH. "
            f'A registered integrand takes its settings as "name({name}=...)"'
        )
    return ranges


def _with_hint(word: str, error: _WordError, found: list[str]) -> str:
    if found[0].count("=") > 1:
        return f'"{word}" holds several ranges, and each is a word of its own; {hint(found)}'
    if ":" in found[0] and not re.fullmatch(r"\w+=[^:]+:[^:]+", word):
        name = found[0].partition("=")[0]
        return f'"{word}" does not have the form {name}=LOW:HIGH; {hint(found)}'
    return f"{error.cause}; {hint(found)}{error.place}"


def _add(word: str, ranges: Ranges, later: Sequence[str]) -> None:
    name, equals, limits = (part.strip() for part in word.partition("="))
    ends = limits.split(":")
    if not equals or len(ends) > 2 or not all(end.strip() for end in ends):
        raise _WordError(
            f'"{word}" is not a range', "the form is NAME=LOW:HIGH, as in x=0:1 or y=-inf:x"
        )
    if not is_variable_name(name):
        raise _WordError(
            f'"{name}" in {word} cannot name a variable', "a name is a word such as x, y2 or theta"
        )
    form = "" if len(ends) == 2 else f" (a range has the form {name}=LOW:HIGH)"
    try:
        formulas = [Formula(end, ranges.variables, ranges.constants, later=later) for end in ends]
    except FormulaError as error:
        raise _WordError(f"in {word}{form}: {error.cause}", error.advice, error.place) from None
    if any(formula.components > 1 or formula.is_condition for formula in formulas):
        raise _WordError(f"in {word}{form}: each limit or constant must be one number")
    values = [formula if formula.value is None else formula.value for formula in formulas]
    if len(ends) == 2:
        ranges.variables.append(name)
        ranges.pairs.append((values[0], values[1]))
    elif formulas[0].value is None:
        raise _WordError(f"{word} is neither a range, {name}=LOW:HIGH, nor a number")
    else:
        ranges.constants[name] = values[0]


def _readings(word: str, ranges: Ranges, later: Sequence[str], may_be_constant: bool) -> list[str]:
    """What the word may have meant, as words that can be read."""
    try:
        word = plain_characters(word).strip(", ")
    except UnclearError:
        return []
    first, *others = re.split(r"\s*[,; ]\s*(?=[^\W\d]\w*\s*=)", word, maxsplit=1)
    if others:
        head = _readings(first, ranges, later[1:], True)
        more = Ranges([*ranges.variables, first.partition("=")[0].strip()], [], ranges.constants)
        tail = _readings(others[0], more, later[1:], True)
        return [f"{head[0]} {tail[0]}"] if len(head) == len(tail) == 1 else []

    def spelled(name: str, *ends: str) -> list[str]:
        names = [name, *later[1:]]
        limits = product(*(_readings_of_limit(end, ranges, names) for end in ends))
        words = [f"{name}={':'.join(each)}".replace(" ", "") for each in limits]
        return [word for word in words if len(words) < 3 and _can_be_added(word, ranges, names)]

    name, _, limits = (part.strip() for part in word.partition("="))
    as_constant = spelled(name, limits) if may_be_constant and ":" not in limits else []
    if found := re.fullmatch(_INEQUALITY, word):
        return spelled(found[2], found[1], found[3])
    if re.search(r"\d\.\.\.(?!1\b)\d", word):  # The third dot of 0...5 may be a decimal point.
        return []
    for form in _OTHER_FORMS:
        if found := re.fullmatch(form, word):
            return [*spelled(*found.groups()), *as_constant]
    return as_constant


def _readings_of_limit(text: str, ranges: Ranges, later: Sequence[str]) -> Sequence[str]:
    try:
        Formula(text, ranges.variables, ranges.constants, later=later)
    except FormulaError as error:
        return error.readings
    return [text]


def _can_be_added(word: str, ranges: Ranges, later: Sequence[str]) -> bool:
    try:
        _add(word, Ranges([*ranges.variables], [], {**ranges.constants}), later)
    except _WordError:
        return False
    return True


def _dashed_range(word: str) -> str | None:
    """`x=0:1` for `x=0-1`, which is also a subtraction."""
    name, _, value = (part.strip() for part in word.partition("="))
    found = _DASHED.fullmatch(value)
    if found is None:
        return None
    low, high = (Formula(end, []).value or 0 for end in found.groups())
    return f"{name}={found[1]}:{found[2]}" if low < high else None
