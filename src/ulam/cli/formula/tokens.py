"""Splitting a formula into numbers, names and signs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ulam._util.errors import UlamValueError
from ulam.cli.formula.vocabulary import KEYWORDS, MAX_LENGTH, SPELLINGS

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
NAME = rf"[^\W\dπ{_RAISED}][^\Wπ{_RAISED}]*"
NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?(?:j\b)?"
_SIGNS = "|".join(map(re.escape, [*SPELLINGS, "//", "<=", ">=", "==", "!=", *"+-*/%^<>()[],|√"]))
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})"
    rf"|(?:(?:np|numpy|math)\.)?(?P<name>{NAME}|[π∞])"
    rf"|(?P<raised>⁻?[{_RAISED}]+)|(?P<sign>{_SIGNS})|(?P<stray>\S)"
)
# Rules, and no rewriting: which of them the user needs is not known.
_ADVICE = {
    "=": "a formula is no equation; its comparisons are <, <=, >, >=, == and !=",
    ".": "a formula has no attributes, and a number has one decimal point",
}


class FormulaError(UlamValueError):
    """A formula that cannot be read.

    Attributes:
        advice: a rule that may help. It gives way to `readings`.
        place: the formula with a mark under the fault, on lines of their own.
        readings: formulas that can be read, of which the user meant one.
    """

    def __init__(
        self, cause: str, advice: str = "", place: str = "", readings: Sequence[str] = ()
    ) -> None:
        remedy = hint(readings) if readings else advice
        super().__init__(cause + f"; {remedy}" * bool(remedy) + place)
        self.cause, self.advice, self.place, self.readings = cause, advice, place, readings


class Token(NamedTuple):
    """`kind` is "number", "name", "end", or the sign or keyword in its plainest spelling."""

    kind: str
    text: str
    start: int
    end: int


def is_variable_name(name: str) -> bool:
    return re.fullmatch(NAME, name) is not None and name not in KEYWORDS | {"pi", "inf"}


def hint(readings: Sequence[str]) -> str:
    return f"write {' or '.join(readings)}" + ", whichever you mean" * (len(readings) > 1)


def fault(text: str, start: int, cause: str, advice: str = "") -> FormulaError:
    """An error that shows the formula with a mark under the place."""
    first = max(start - 35, 0)
    shown = re.sub(r"\s", " ", text[first : first + 70])
    return FormulaError(cause, advice, f"\n  {shown}\n  {' ' * (start - first)}^")


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"the formula is too long: its length is {len(text):,} characters and the limit is "
            f"{MAX_LENGTH:,}; put it in a Python file and pass FILE.py:NAME"
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        word, span = match[kind], match.span()
        if kind == "stray":
            is_code = re.search(r"\blambda\b|import", text)
            advice = "for Python code, pass FILE.py:NAME" if is_code else _ADVICE.get(word, "")
            raise fault(text, span[0], f"{word!r} is not allowed in a formula", advice)
        if kind == "raised":
            if re.match(r"\s*(\^|\*\*)", text[span[1] :]):
                raise fault(text, span[0], "a power of a power needs brackets")
            tokens += [Token("^", word, *span), Token("number", word.translate(_LOWERED), *span)]
        elif kind == "sign" or word in KEYWORDS:
            tokens.append(Token(SPELLINGS.get(word, word), word, *span))
        else:
            tokens.append(Token(kind, word.replace("−", "-"), *span))
    return [*tokens, Token("end", "", len(text), len(text))]
