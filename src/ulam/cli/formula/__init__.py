"""Formulas as people type them, compiled to a list of NumPy calls. Nothing is given to `eval`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.cli.formula.parser import Constant, Parser, Variable
from ulam.cli.formula.readings import readings
from ulam.cli.formula.tokens import FormulaError, hint, is_variable_name
from ulam.cli.formula.vocabulary import CONSTANTS

__all__ = ["Formula", "FormulaError", "hint", "is_variable_name"]


class Formula:
    """A function of a batch of points, from its text.

    Args:
        variables: the name of each coordinate.
        constants: further named numbers.
        scalar: points come as `(m,)`, not `(1, m)`.
        later: names that are defined after this formula, which it therefore may not use.

    Attributes:
        value: the number that the formula comes to if it uses no variable, else `None`.
        components: how many values it gives at a point.
        is_condition: its values are true or false.
    """

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        constants: Mapping[str, Any] | None = None,
        *,
        scalar: bool = False,
        later: Sequence[str] = (),
    ) -> None:
        self.text, self._scalar = text, scalar
        names = variables, constants or {}, later
        try:
            parser = Parser(text, *names)
            self.is_condition = parser.parse()
        except FormulaError as error:
            known = {*CONSTANTS, *names[1]} - {*later}
            found = [each for each in readings(text, variables, known) if _parses(each, *names)]
            raise FormulaError(error.cause, error.advice, error.place, found) from None
        self.components = parser.components
        first, *rest = self._steps = parser.steps
        self.value = first.value.item() if isinstance(first, Constant) and not rest else None

    def __repr__(self) -> str:
        return self.text

    def __call__(self, x: Floats) -> Any:
        coordinates = [x] if self._scalar else x
        shape = np.shape(coordinates[0])
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, Constant):
                stack.append(step.value)
            elif isinstance(step, Variable):
                stack.append(coordinates[step.axis])
            else:
                stack[-step.arity :] = [step.function(*stack[-step.arity :])]
        # A list of components leaves one entry for each.
        if len(stack) > 1:
            return np.stack([np.broadcast_to(component, shape) for component in stack])
        return stack[0] if np.shape(stack[0]) == shape else np.full(shape, stack[0])


def _parses(
    text: str, variables: Sequence[str], constants: Mapping[str, Any], later: Sequence[str]
) -> bool:
    try:
        Parser(text, variables, constants, later).parse()
    except FormulaError:
        return False
    return True
