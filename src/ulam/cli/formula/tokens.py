"""Splitting a formula into numbers, names and signs."""

import re
from typing import NamedTuple

from ulam._util.errors import UlamValueError
from ulam.cli.formula.vocabulary import KEYWORDS, MAX_LENGTH, SPELLINGS

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_NAME = rf"[^\W\dπ{_RAISED}][^\Wπ{_RAISED}]*"
_SIGNS = "|".join(map(re.escape, [*SPELLINGS, "//", "<=", ">=", "==", "!=", *"+-*/%^<>()[],|√"]))
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?(?:j\b)?)"
    rf"|(?:(?:np|numpy|math)\.)?(?P<name>{_NAME}|[π∞])"
    rf"|(?P<raised>⁻?[{_RAISED}]+)|(?P<sign>{_SIGNS})|(?P<stray>\S)"
)
_ADVICE = {
    "=": "to compare, write ==",
    "!": "for a factorial, write gamma(x+1)",
    "{": "use round brackets",
    ".": "a formula has no attributes, and a number has one decimal point",
}


class FormulaError(UlamValueError):
    """A formula that cannot be read."""


class Token(NamedTuple):
    """`kind` is "number", "name", "end", or the sign or keyword in its plainest spelling."""

    kind: str
    text: str
    start: int
    end: int


def is_variable_name(name: str) -> bool:
    return re.fullmatch(_NAME, name) is not None and name not in KEYWORDS | {"pi", "inf"}


def fault(text: str, start: int, message: str) -> FormulaError:
    """An error that shows the formula with a mark under the place."""
    first = max(start - 35, 0)
    shown = re.sub(r"\s", " ", text[first : first + 70])
    return FormulaError(f"{message}\n  {shown}\n  {' ' * (start - first)}^")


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
            advice = _ADVICE.get(word, "for Python code, pass FILE.py:NAME")
            raise fault(text, span[0], f"{word!r} is not allowed in a formula; {advice}")
        if kind == "raised":
            if re.match(r"\s*(\^|\*\*)", text[span[1] :]):
                raise fault(text, span[0], f"a power of a power needs brackets, as in (x{word})^3")
            tokens += [Token("^", word, *span), Token("number", word.translate(_LOWERED), *span)]
        elif kind == "sign" or word in KEYWORDS:
            tokens.append(Token(SPELLINGS.get(word, word), word, *span))
        else:
            tokens.append(Token(kind, word.replace("−", "-"), *span))
    return [*tokens, Token("end", "", len(text), len(text))]
