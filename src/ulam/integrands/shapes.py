"""Areas, volumes and a geometric probability."""

import math
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.typing import Floats
from ulam._util.validation import positive_number, whole_number
from ulam.core.integrand import Integrand


class UnitBall(Integrand):
    """The volume of the unit ball in `dim` dimensions, as an indicator on (−1, 1)^dim."""

    def __init__(self, dim: int = 3) -> None:
        self.dim = whole_number("dim", dim)

    def __call__(self, x: Floats) -> Any:
        return _squared_norm(x) <= 1

    @property
    def target(self) -> list[tuple[int, int]]:
        return [(-1, 1)] * self.dim

    @property
    def exact(self) -> float:
        return _ball_volume(self.dim)


class UnitDisc(Integrand):
    """The area of the unit disc, as an indicator on (−1, 1)²."""

    target, exact = ((-1, 1), (-1, 1)), math.pi

    def __call__(self, x: Floats) -> Any:
        return _squared_norm(x) <= 1


class Dome(Integrand):
    """√max(0, 1 − ‖x‖²) on (0, 1)^dim: one orthant of the ball in dim + 1 dimensions."""

    def __init__(self, dim: int = 2) -> None:
        self.dim = whole_number("dim", dim)

    def __call__(self, x: Floats) -> Any:
        return np.sqrt(np.maximum(1 - _squared_norm(x), 0))

    @property
    def target(self) -> list[tuple[int, int]]:
        return [(0, 1)] * self.dim

    @property
    def exact(self) -> float:
        return math.ldexp(_ball_volume(self.dim + 1), -self.dim - 1)


class NeedleOnRug(Integrand):
    """The chance that a needle dropped in a square room lies wholly on the inscribed round rug.

    The coordinates are the midpoint's, as fractions of the room, and the angle in half turns.
    """

    target = ((0, 1), (0, 1), (0, 1))

    def __init__(self, length: float = 1, room: float = 50) -> None:
        self.length, self.room = positive_number("length", length), positive_number("room", room)
        if self.length >= self.room:
            raise UlamValueError(f"a needle of length={length} never fits; keep it below {room=}")

    def __call__(self, x: Floats) -> Any:
        # In units of the rug's radius.
        east, north, angle, half = 2 * x[0] - 1, 2 * x[1] - 1, np.pi * x[2], self.length / self.room
        along = np.abs(east * np.cos(angle) + north * np.sin(angle))
        return east * east + north * north + half * (half + 2 * along) <= 1

    @property
    def exact(self) -> float:
        # At any angle the midpoint must lie in the lens where two shifted rugs overlap.
        half = self.length / self.room
        return (math.acos(half) - half * math.sqrt(1 - half * half)) / 2


def _squared_norm(x: Floats) -> Any:
    return np.einsum("i...,i...->...", x, x)


def _ball_volume(dim: int) -> float:
    return math.exp(dim / 2 * math.log(math.pi) - math.lgamma(dim / 2 + 1))
