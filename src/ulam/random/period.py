"""The warning that a run has used up its generator's period."""

from ulam._util.caller import option
from ulam._util.component import name_of
from ulam._util.errors import ResultWarning
from ulam.random.rng import RNG


def period_warnings(rng: RNG, streams: int, most_drawn: int) -> list[ResultWarning]:
    """Warn if any of so many streams, the longest of `most_drawn` numbers, had to repeat some."""
    room = rng.room(streams)
    if room is None or most_drawn <= room:
        return []
    message = (
        f"{streams} streams drew up to {most_drawn:,} numbers each, but the period of "
        f"{name_of(rng)} leaves each only {room:,}, so numbers were used again and the error bar "
        "is too small. "
        f"Use a generator with a longer period, such as {option('rng', 'pcg64')}, or lower "
        f"{option('n')}"
    )
    return [ResultWarning("rng_period", message)]
