"""Precedence climbing, from tokens to steps for a stack machine."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ulam.cli.formula import vocabulary as words
from ulam.cli.formula.tokens import FormulaError, Token, fault, tokenize

_OPERAND_STARTS = ("number", "name", "(", "√")
_FAMOUS = dict.fromkeys("iIj", "the imaginary unit is 1j") | {"E": "Euler's number is e"}
# What people call a variable: a letter, Latin or Greek, perhaps with an index.
_SYMBOL = re.compile(
    "([a-zα-ω]|alpha|beta|delta|epsilon|theta|kappa|lambda|mu|nu|rho|sigma|tau|phi|psi|omega)"
    r"(_\w+|[0-9₀-₉]*)",
    re.IGNORECASE,
)


class Constant(NamedTuple):
    value: Any


class Variable(NamedTuple):
    axis: int


class Call(NamedTuple):
    function: Callable[..., Any]
    arity: int


class Parser:
    """Each method that reads an expression adds its steps, and says whether it is a condition."""

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        constants: Mapping[str, Any],
        later: Sequence[str],
    ) -> None:
        self.text, self.variables, self.later = text, list(variables), later
        self.constants = {k: v for k, v in words.CONSTANTS.items() if k not in later} | {
            **constants
        }
        self.tokens, self.at = tokenize(text), 0
        self.steps: list[Constant | Variable | Call] = []
        self.depth, self.in_bars, self.components = 0, False, 1

    def parse(self) -> bool:
        if self._accept("["):
            commas = self._list("]")
            self._refuse_decimal_commas(commas)
            self.components += len(commas)
            is_condition = False
        else:
            is_condition = self._expression()
        self._expect("end")
        return is_condition

    def _expression(self, floor: int = 0) -> bool:
        """Read as far as the operators bind more tightly than `floor`."""
        start = self.tokens[self.at].start
        self.depth += 1
        if self.depth > words.MAX_DEPTH:
            raise self._fault(
                f"the formula is nested too deeply: the limit is a depth of {words.MAX_DEPTH}; "
                "put it in a Python file and pass FILE.py:NAME"
            )
        is_condition = self._operand()
        while (binding := self._binding()) > floor:
            if binding == words.CHOICE:
                is_condition = self._choice(start)
            elif binding == words.COMPARISON:
                is_condition = self._comparisons(start)
            elif binding < words.COMPARISON:
                sign = self._take()
                if not (is_condition and self._expression(binding)):
                    raise self._not_conditions(sign)
                self._call(words.OPERATORS[sign.kind][1], 2, start)
            else:
                function = words.OPERATORS[self._take().kind][1]
                if is_condition:
                    self._call(words.as_number, 1, start)
                # Powers group from the right.
                self._number(binding - (binding == words.POWER))
                self._call(function, 2, start)
                is_condition = False
        self.depth -= 1
        return is_condition

    def _binding(self) -> int:
        kind = self.tokens[self.at].kind
        if kind == "if":
            return words.CHOICE
        if kind not in words.OPERATORS or (kind == "|" and self.in_bars):
            return 0
        return words.OPERATORS[kind][0]

    def _number(self, floor: int = 0) -> None:
        start = self.tokens[self.at].start
        if self._expression(floor):
            self._call(words.as_number, 1, start)

    def _choice(self, start: int) -> bool:
        self._take()
        self._expression(words.CHOICE)
        self._expect("else")
        self._number()
        self._call(_first_if, 3, start)
        return False

    def _comparisons(self, start: int) -> bool:
        """A whole chain, such as `0 < x < 1`."""
        tests = []
        while self._binding() == words.COMPARISON:
            tests.append(words.OPERATORS[self._take().kind][1])
            self._expression(words.COMPARISON)
        self._call(_Chain(tuple(tests)), len(tests) + 1, start)
        return True

    def _operand(self) -> bool:
        token = self._take()
        if token.kind == "number":
            if token.text.endswith("j") and "j" in (*self.variables, *self.constants):
                raise self._fault(f'"{token.text}" may be imaginary, or a product with j', token)
            value = np.asarray(complex(token.text) if "j" in token.text else float(token.text))[()]
            if not np.isfinite(value):
                raise self._fault(f"{token.text[:30]} is too large for a float", token)
            self.steps.append(Constant(value))
        elif token.kind == "name":
            self._name(token)
        elif token.kind in ("+", "-", "√"):
            self._number(words.SIGN)
            function = {"+": operator.pos, "-": operator.neg, "√": np.sqrt}[token.kind]
            self._call(function, 1, token.start)  # type: ignore[arg-type]
        elif token.kind == "not":
            if not self._expression(words.NOT):
                raise self._not_conditions(token)
            self._call(np.logical_not, 1, token.start)
            return True
        elif token.kind in ("(", "|"):
            outer, self.in_bars = self.in_bars, token.kind == "|"
            is_condition = self._expression()
            self._expect("|" if self.in_bars else ")", token)
            if self.in_bars:
                self._call(np.abs, 1, token.start)
            self.in_bars = outer
            return is_condition
        else:
            place = "at the end" if token.kind == "end" else f"before {token.text!r}"
            raise self._fault(f"a number, a variable or a bracket is missing {place}", token)
        return False

    def _name(self, token: Token) -> None:
        name = token.text
        if name in words.FUNCTIONS and self._accept("("):
            self._function(token)
        elif name in self.variables:
            self.steps.append(Variable(self.variables.index(name)))
        elif name in self.constants:
            self.steps.append(Constant(np.asarray(self.constants[name] * 1.0)[()]))
        else:
            raise fault(self.text, token.start, *self._unknown(name))

    def _function(self, token: Token) -> None:
        function, arity = words.FUNCTIONS[token.text]
        if isinstance(function, str):
            function = getattr(import_module("scipy.special"), function)
        commas = self._list(")")
        given = len(commas) + 1
        if given > arity:
            self._refuse_decimal_commas(commas)
        if given != arity and not (token.text in ("min", "max") and given > arity):
            raise self._fault(
                f"{token.text} takes {arity} argument{'s' * (arity > 1)}, not {given}", token
            )
        for _ in range(given - arity + 1):
            self._call(function, arity, token.start)

    def _list(self, closer: str) -> list[Token]:
        """Read numbers up to `closer`, and return the commas between them."""
        outer, self.in_bars, commas = self.in_bars, False, []
        opener = self.tokens[self.at - 1]
        self._number()
        while self.tokens[self.at].kind == ",":
            commas.append(self._take())
            self._number()
        self._expect(closer, opener)
        self.in_bars = outer
        return commas

    def _call(self, function: Callable[..., Any], arity: int, start: int) -> None:
        """Add a call, or make it now if its arguments are known."""
        values = [step.value for step in self.steps[-arity:] if isinstance(step, Constant)]
        if len(values) < arity:
            self.steps.append(Call(function, arity))
            return
        # These are floats, so 9^9^9^9 overflows at once where integers would run for ever.
        with np.errstate(all="ignore"):
            try:
                value = np.asarray(function(*values))[()]
            except TypeError:  # Such as the floor of a complex number.
                value = np.asarray(np.nan)
        if np.isnan(value) or (np.isinf(value) and np.isfinite(values).all()):
            part = self.text[start : self.tokens[self.at - 1].end]
            outcome = "is undefined" if np.isnan(value) else "is too large for a float"
            raise fault(self.text, start, f"{part[:60]} {outcome}")
        self.steps[-arity:] = [Constant(value)]

    def _take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def _accept(self, kind: str) -> bool:
        return self.tokens[self.at].kind == kind and bool(self._take())

    def _expect(self, kind: str, opener: Token | None = None) -> None:
        if self._accept(kind):
            return
        before, token = self.tokens[self.at - 1 : self.at + 1]
        if token.kind in _OPERAND_STARTS:
            # Whoever puts a * into e^2x gets another formula than was meant.
            is_inside = {"^", "/"} & {each.kind for each in self.tokens[: self.at][-3:]}
            advice = "an exponent or a divisor of several factors needs brackets too"
            raise self._fault(
                f'an operator is missing in "{self.text[before.start : token.end]}"',
                advice=advice if is_inside and token.kind != "number" else "",
            )
        if token.kind == ",":
            self._refuse_decimal_commas([token])
            advice = (
                "components stand in square brackets, and conditions are joined by `and` or `or`"
            )
            raise self._fault("a comma is out of place", advice=advice * (opener is None))
        if token.kind == "[":
            advice = "a formula has no indexing, and each variable has a name of its own"
            raise self._fault("'[' is out of place", advice=advice * (before.kind == "name"))
        if kind == "end":
            raise self._fault(f"{token.text!r} is out of place")
        # Where the bracket should close is not known.
        raise self._fault(f"{kind!r} is missing" + " to close this" * bool(opener), opener)

    def _refuse_decimal_commas(self, commas: list[Token]) -> None:
        numbers = {token.end: token for token in self.tokens if token.kind == "number"}
        for comma in commas:
            digits = re.match(r"[0-9]+", self.text[comma.end :])
            if digits and comma.start in numbers and numbers[comma.start].text.isdigit():
                raise self._fault(
                    f'"{numbers[comma.start].text},{digits[0]}" looks like a decimal comma',
                    comma,
                    "one number has no comma, and two have a space after the comma between them",
                )

    def _not_conditions(self, sign: Token) -> FormulaError:
        # Read as logic, 2|x|+1 would quietly be true everywhere.
        return self._fault(f"{sign.text!r} works only on conditions, such as x<1", sign)

    def _unknown(self, name: str) -> tuple[str, str]:
        """The cause, and advice only where the name can hardly mean anything else."""
        if name in self.later:
            return f"a limit may use only earlier variables, so {name} must be given before it", ""
        if name in words.FUNCTIONS:
            return f"{name} is a function and needs round brackets about its argument", ""
        if self.tokens[self.at].kind == "(":
            if name.lower() in ("lg", "lb", "ld", "log"):
                return f"unknown function {name!r}", "the logarithms are ln, log2 and log10"
            return f"unknown function {name!r}", f"there are {', '.join(sorted(words.FUNCTIONS))}"
        if name in _FAMOUS:
            return f"the variable {name!r} has no bounds", _FAMOUS[name]
        if not _SYMBOL.fullmatch(name) or name.rstrip("0123456789") in (*self.variables, "e"):
            given = f"the variables are {', '.join(self.variables)}" * bool(self.variables)
            return f"{name!r} has no bounds, and is no constant or function", given
        used = {token.text for token in self.tokens}
        if self.later:
            advice = f"give {name}=NUMBER or {name}=LOW:HIGH before this"
        elif unused := [each for each in self.variables if each not in used]:
            advice = f"the range of {unused[0]} may have been meant for it"
        else:
            advice = f"add {name}=LOW:HIGH, or {name}=NUMBER for a constant"
        return f"the variable {name!r} has no bounds", advice

    def _fault(self, cause: str, token: Token | None = None, advice: str = "") -> FormulaError:
        return fault(self.text, (token or self.tokens[self.at]).start, cause, advice)


@dataclass(frozen=True)
class _Chain:
    tests: tuple[Callable[..., Any], ...]

    def __call__(self, *values: Any) -> Any:
        holds = self.tests[0](*values[:2])
        for index, test in enumerate(self.tests[1:], start=1):
            holds = holds & test(values[index], values[index + 1])
        return holds


def _first_if(first: Any, condition: Any, second: Any) -> Any:
    return np.where(condition, first, second)
