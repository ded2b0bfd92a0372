"""The Integrand interface."""

from abc import ABC, abstractmethod
from typing import Any

from ulam._util.component import Component
from ulam._util.typing import Floats


class Integrand(Component, ABC):
    """A function of a batch of points that may know its own target and answer.

    Attributes:
        target: bounds, a distribution or a `Density`, used when the call names none. With bounds
            the answer is the integral; with the others it is the expectation.
        exact: that answer, where it is known.
    """

    target: Any = None
    exact: Any = None

    @abstractmethod
    def __call__(self, x: Floats) -> Any:
        """The values at `x` of shape `(d, m)`, or `(m,)` for one variable: shape `(..., m)`."""
