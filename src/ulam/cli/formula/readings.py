"""What a formula that cannot be read may have meant.

A hint is worse than none if it leads to another integral. So the whole text is rewritten, by rules
of ordinary notation alone. Where they leave two readings, both are given, and where more, none.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from ulam.cli.formula import spelling
from ulam.cli.formula.spelling import UnclearError
from ulam.cli.formula.tokens import NAME, NUMBER
from ulam.cli.formula.vocabulary import FUNCTIONS, KEYWORDS, MAX_DEPTH, SPELLINGS

# A longer formula was not typed by hand, and its hint would not be read.
_LONGEST = 300
_TOKEN = re.compile(
    rf"(\s*)(?:({NUMBER})|(?:(?:np|numpy|math)\.)?({NAME}|[π∞])|(\*\*|&&|//|[<>=!]=|\S))"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}", "|": "|"}
_OPERANDS = ("number", "name", "group", "call")
_ENDS_AN_ARGUMENT = {"end", "function", "call", ",", "<", "<=", ">", ">=", *KEYWORDS}


class _Part(NamedTuple):
    """`kind` is among `_OPERANDS`, or is "function", "end", or a sign in its plainest spelling."""

    kind: str
    text: str
    space: str = ""


_END = _Part("end", "")


def readings(text: str, variables: Collection[str], constants: Collection[str]) -> list[str]:
    """One or two formulas that `text` may stand for, or none. The caller checks that they parse."""
    if len(text) > _LONGEST:
        return []
    try:
        found = [_Reading(variables, constants, which).of(text) for which in (0, 1)]
    except UnclearError:
        return []
    return list(dict.fromkeys(found))


class _Reading:
    """Takes the first or the second meaning, at the one place that may have two."""

    def __init__(self, variables: Collection[str], constants: Collection[str], which: int) -> None:
        self.variables, self.known = variables, {*variables, *constants}
        self.which, self.has_chosen = which, False

    def of(self, text: str) -> str:
        text = self._integrand_in(spelling.plain_characters(text))
        parts = self._parts(spelling.plain_numbers(text, self._choose))
        whole = self._joined(self._grouped(parts[::-1], "end", 0))
        return re.sub(r"\^\((\w+)\)", r"^\1", whole)

    def _choose(self, first: str, second: str) -> str:
        if self.has_chosen:
            raise UnclearError
        self.has_chosen = True
        return (first, second)[self.which]

    def _integrand_in(self, text: str) -> str:
        """Without the `f(x) =` or `∫` before it, and the `dx` after it."""
        defined = re.match(rf"(?:({NAME})\s*(?:\([\w\s,]*\))?\s*)?=(?!=)", text)
        if defined and defined[1] not in self.known and defined[1] not in FUNCTIONS:
            text = text[defined.end() :]
        names = [name for name in self.variables if not {"d", f"d{name}"} & self.known]
        if names:
            text = re.sub(rf"(?:[\s*]*d(?:{'|'.join(names)}))+$", "", text)
        return text.lstrip("∫∬∭ ") or "?"

    def _parts(self, text: str) -> list[_Part]:
        tokens = _TOKEN.findall(text)
        names = {name for _, _, name, _ in tokens}
        following = [*(SPELLINGS.get(sign, sign) for *_, sign in tokens[1:]), ""]
        parts = []
        for (space, number, name, sign), then in zip(tokens, following, strict=False):
            if number.endswith("j") and "j" in self.known:
                words = [number[:-1], "j"]
            elif name and name not in self.known | FUNCTIONS.keys() | KEYWORDS:
                words = spelling.plain_names(name, self.known, names, then)
            else:
                words = [number or name or sign]
            for at, word in enumerate(words):
                parts.append(_Part(self._kind(word, then), word, space * (at == 0)))
        return parts

    def _kind(self, word: str, then: str) -> str:
        if word in FUNCTIONS and (word not in self.known or then == "("):
            return "function"
        if word in self.known:
            return "name"
        return "number" if re.fullmatch(NUMBER, word) else SPELLINGS.get(word, word)

    def _grouped(self, left: list[_Part], closer: str, depth: int) -> list[_Part]:
        """The parts up to `closer`, with each pair of brackets as one. `left` is reversed."""
        if depth > MAX_DEPTH:
            raise UnclearError
        parts: list[_Part] = []
        while (part := left.pop() if left else _END).kind != "end":
            before = parts[-1].kind if parts else ""
            if part.kind == closer and (closer != "|" or before in _OPERANDS):
                return parts
            if part.kind == "|" and before in _OPERANDS and not _opens_bars(left):
                parts.append(part)
            elif part.kind in _CLOSERS:
                inside = self._joined(self._grouped(left, _CLOSERS[part.kind], depth + 1))
                is_whole = not (depth or parts or left)
                parts.append(
                    _Part("group", _bracketed(part.kind, inside, before, is_whole), part.space)
                )
            else:
                parts.append(part)
        if closer != "end":
            raise UnclearError
        return parts

    def _joined(self, parts: list[_Part]) -> str:
        parts = self._with_products(_with_factorials(self._with_calls(parts)))
        return "".join(part.space + part.text for part in parts).strip()

    def _with_calls(self, parts: list[_Part]) -> list[_Part]:
        """`sin x` is sin(x), `sin^2(x)` is sin(x)^2, and `pi()` is pi."""
        done: list[_Part] = []
        rest = [*parts, _END, _END]
        while (part := rest.pop(0)) is not _END:
            if part.text == "pi" and rest[0].text == "()":
                del rest[0]
            if part.kind != "function":
                done.append(part)
                continue
            power = ""
            if rest[0].kind == "^":
                # Only these are written so, and with -1 the power would be an inverse.
                is_usual = re.match("sin|cos|tan|cot|sec|csc|ln|log", part.text)
                if not (is_usual and re.fullmatch(r"[2-9]|\([2-9]\)", rest[1].text)):
                    raise UnclearError
                power, rest = f"^{rest[1].text.strip('()')}", rest[2:]
            if rest[0].kind == "group":
                argument = rest.pop(0).text
                argument = argument if argument.startswith("(") else f"({argument})"
            else:
                argument = f"({self._joined(_bare_argument(rest))})"
            if power and rest[0].kind in ("^", "!"):
                raise UnclearError
            done.append(_Part("call", part.text + argument + power, part.space))
        return done

    def _with_products(self, parts: list[_Part]) -> list[_Part]:
        """`2x` is 2*x, but `1/2x` is either 1/(2*x) or 1/2*x."""
        parts = [*parts, _END]
        at = 0
        while (at := at + 1) < len(parts):
            if parts[at - 1].kind not in _OPERANDS or parts[at].kind not in (*_OPERANDS, "√"):
                continue
            _require_product(parts, at)
            start, end = self._factor_in_doubt(parts, at), _end_of_power(parts, at)
            parts[at : at + 1] = [_Part("*", "*"), parts[at]._replace(space="")]
            if start is None:
                continue
            then = parts[end + 1].kind
            is_exponent = parts[start - 1].kind != "/"
            if then in (*_OPERANDS, "√") or (is_exponent and then in ("*", "/")):
                raise UnclearError
            plain = "".join(part.space + part.text for part in parts[start : end + 1]).strip()
            both = [f"({plain})", plain]
            if (
                parts[start - 1].kind == "^" and parts[start - 2].text != "e"
            ):  # The likelier comes first.
                both.reverse()
            chosen = _Part("group", self._choose(*both), parts[start].space)
            parts[start : end + 1], at = [chosen], start
        return parts[:-1]

    def _factor_in_doubt(self, parts: list[_Part], at: int) -> int | None:
        """Where a divisor, exponent or root begins that may or may not take in the part `at`."""
        starts, last = [], at - 1
        while True:
            start = last
            while start and parts[start - 1].kind in ("+", "-"):
                start -= 1
            sign = parts[start - 1].kind if start else ""
            if sign in ("%", "//"):
                raise UnclearError
            if sign == "/" or (sign == "√" and parts[last].kind != "group"):
                starts.append(start)
            if sign == "^" and start > 1:
                is_bracketed = parts[start].kind == "group"
                if not (
                    is_bracketed or self._ends_exponent(parts[start - 2], parts[last], parts[at])
                ):
                    starts.append(start)
            elif sign != "√":
                break
            last = start - 1 - (sign == "^")
        if len(starts) > 1:
            raise UnclearError
        return starts[0] if starts else None

    def _ends_exponent(self, base: _Part, exponent: _Part, following: _Part) -> bool:
        if base.kind == "number" or base.text == "e":  # The exponent is often a product.
            return following.kind == "call" and exponent.text in self.variables
        return following.kind == "call" or bool(following.space)


def _opens_bars(left: list[_Part]) -> bool:
    """Whether a bar after an operand begins an absolute value, and does not mean `or`."""
    kinds = [part.kind for part in reversed(left)]
    return "|" in kinds and not re.search("[<>=]", "".join(kinds[: kinds.index("|")]))


def _bracketed(opener: str, inside: str, before: str, is_whole: bool) -> str:
    if opener == "|" or (opener == "[" and is_whole):
        return f"{opener}{inside}{_CLOSERS[opener]}"
    # Elsewhere [x] may be an index or a floor, and {x} a fractional part.
    is_grouping = opener == "[" and before != "name" and re.search(r"\S\s*[-+]", inside)
    if opener == "(" or before in ("function", "^") or is_grouping:
        return f"({inside})"
    raise UnclearError


def _bare_argument(rest: list[_Part]) -> list[_Part]:
    """Takes the `2x` of `sin 2x` off the list, if it is plain that the argument ends there."""
    argument = [rest.pop(0)] if rest[0].kind == "number" else []
    while rest[0].kind == "name" and not (argument and rest[0].space):
        argument.append(rest.pop(0))
    then = rest[1] if rest[0].kind in ("+", "-", "*", "/") else rest[0]
    if not argument or then.kind not in _ENDS_AN_ARGUMENT:
        raise UnclearError
    if argument[-1].kind == "number" and rest[0].kind != "end":
        raise UnclearError
    return argument


def _with_factorials(parts: list[_Part]) -> list[_Part]:
    done: list[_Part] = []
    for before, part in zip([_END, *parts], parts, strict=False):
        if part.kind == "!" and before.kind in _OPERANDS:
            inside = re.fullmatch(r"\(([\w.+*/ -]*)\)", before.text)
            done[-1] = _Part(
                "call", f"gamma({inside[1] if inside else before.text}+1)", before.space
            )
        else:
            done.append(part)
    return done


def _require_product(parts: list[_Part], at: int) -> None:
    """Refuse two neighbours that may well mean something else than their product."""
    left, right, then = parts[at - 1 : at + 2]
    compares = [
        any(re.match("[<>]", part.kind) for part in side) for side in (parts[:at], parts[at:])
    ]
    doubts = (
        right.space and all(compares),  # x<1 y<1 is two conditions.
        right.kind == "number",  # x2 is x² that lost its height, and 1 1/2 a mixed number.
        left.kind == "name" and re.fullmatch(r"\([\w.]*\)", right.text),  # y(x) is a function.
        left.text == "e" and right.kind == "group",  # e(-x) is exp(-x).
        left.kind == "number" and right.text == "e" and then.kind != "^",  # 1e-x
        right.text == "x" and right.space and then.space and then.kind in _OPERANDS,  # 2 x pi
    )
    if any(doubts):
        raise UnclearError


def _end_of_power(parts: list[_Part], at: int) -> int:
    """The index after the operand that begins at `at`, with its exponents."""
    while parts[at].kind in ("√", "+", "-"):
        at += 1
    if parts[at].kind not in _OPERANDS:
        raise UnclearError
    return _end_of_power(parts, at + 2) if parts[at + 1].kind == "^" else at + 1
