"""Timing a user's function, to tell whether workers and a checkpoint are worth their cost."""

from dataclasses import dataclass, field

from ulam.execution.splitting import Splits
from ulam.targets.function import BatchFunction

# A function is costly from this many seconds a point and a call; below, sending takes as long.
_COSTLY_POINT, COSTLY_CALL = 1e-6, 1e-3
# Left to choose, a run starts workers once timings add up to this: one may be a stall.
SURE_SECONDS = 0.1


@dataclass
class Meter:
    """What a function costs.

    Attributes:
        rates: seconds a point, in its last two timings. `rate` is the lesser.
        seconds: the time in those that showed it to be costly.
        is_timed: one timing was long enough to show that; in a short one the call itself counts.
        points: how many it has given values for.
        size, pieces: of its last call.
    """

    function: BatchFunction
    rates: tuple[float, ...] = ()
    rate: float = 0.0
    seconds: float = 0.0
    is_timed: bool = False
    points: int = 0
    size: int = 0
    pieces: int = 1
    splits: Splits = field(default_factory=Splits)

    def is_costly(self, m: int) -> bool:
        return self.is_timed and self.may_be_costly(m)

    def may_be_costly(self, m: int) -> bool:
        return (rate := self.rate) > _COSTLY_POINT and rate * m > COSTLY_CALL

    def note(self, m: int, seconds: float) -> None:
        self.rates = *self.rates[-1:], seconds / max(m, 1)
        self.rate = min(self.rates)
        self.points += m
        self.is_timed = self.rate * m > COSTLY_CALL or (self.is_timed and self.rate > _COSTLY_POINT)
        if seconds > COSTLY_CALL and len(self.rates) > 1 and self.rate > _COSTLY_POINT:
            self.seconds += self.rate * m
        elif seconds > 5 * SURE_SECONDS:
            self.seconds += seconds
