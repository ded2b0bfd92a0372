"""`audit`: test a generator, and measure what it does to known answers."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.errors import UlamValueError
from ulam.execution.options import Options
from ulam.execution.run import Run
from ulam.random.buffer import Buffer
from ulam.random.rng import RNG
from ulam.random.seeding import Seed, Streams, settle_seed
from ulam.registry.entries import class_of
from ulam.registry.specs import name_in
from ulam.results.audit import LEAST_TO_PASS, Audit
from ulam.rng_audit.auditor import Auditor
from ulam.rng_audit.supplied import files
from ulam.rng_audit.supplied.numbers import Numbers, from_object
from ulam.rng_audit.supplied.spool import Excerpt, spooled
from ulam.rngs.lcg import LCG

LEVELS = {"quick": 1, "thorough": 16}
_MOST_SUPPLIED = 1 << 23  # What the largest test takes at the quick level, of 30 bits or more.


def audit(
    rng: Any,
    seed: Seed = None,
    *,
    level: str = "quick",
    n_jobs: int | str | None = "auto",
    progress: bool | None = None,
) -> Audit:
    """Run every registered audit test on a generator, and four problems with known answers.

    Args:
        rng: anything that the `rng` option of `integrate` takes. Or numbers from elsewhere, which
            are uniform in [0, 1] or integers: an array, the name of a text file, a
            `random.Random`, a `RandomState`, or a function that returns one number.
        level: "quick", or "thorough", which draws 16 times as many numbers.
    """
    if not isinstance(level, str) or level not in LEVELS:
        raise UlamValueError(f'level must be "quick" or "thorough", not {level!r}')
    options = Options(rng=rng, seed=seed, n_jobs=n_jobs, progress=progress)
    if is_generator(rng):
        return _audit_generator(options, level)
    if isinstance(rng, str | os.PathLike):
        with files.opened(os.fspath(rng)) as numbers:
            return _audit_numbers(numbers, options, level)
    return _audit_numbers(rng if isinstance(rng, Numbers) else from_object(rng), options, level)


def is_generator(given: object) -> bool:
    """Whether it is for the `rng` option. A registered name goes before a file of that name."""
    if isinstance(given, str):
        return name_in(given) in registry.available("rng") or not files.is_file(given)
    return issubclass(class_of(given), RNG | np.random.BitGenerator | np.random.Generator)


def _audit_generator(options: Options, level: str) -> Audit:
    with Run(options) as run:
        auditor = Auditor(run.streams, _bits(run.streams), LEVELS[level])
        found = auditor.run_all(run)
    source = run.streams.rng
    is_whole = found["note"] is None
    return Audit(
        name=label(options.rng, source),
        level=level,
        seed=run.streams.seed,
        bits=auditor.bits,
        period=None if source.period is None else int(source.period),
        spectrum=source.spectral_test() if isinstance(source, LCG) and is_whole else None,
        origin=registry.origin("rng", source) | {"settings": repr(source)},
        rng=source,
        **found,
    )


def _audit_numbers(numbers: Numbers, options: Options, level: str) -> Audit:
    # The same numbers get the same report, unless a seed asks for another dither.
    seed = settle_seed(0 if options.seed is None else options.seed)
    root = np.random.SeedSequence(seed) if isinstance(seed, int) else seed
    most = _MOST_SUPPLIED * LEVELS[level]
    with (
        spooled(numbers, most, root) as ready,
        Run(replace(options, rng=ready.rng, seed=seed)) as run,
    ):
        run.stay_in_this_process()  # The spool is this process's own.
        found = Auditor(run.streams, ready.bits, LEVELS[level], ready.supply).run_all(run)
        count = ready.supply.count
        excerpt = Excerpt(ready.rng, LEAST_TO_PASS) if count >= LEAST_TO_PASS else None
    if not found["tests"]:
        least = min(filter(None, found["skipped"].values()), default=count + 1)
        raise UlamValueError(
            f"{numbers.name} has too few numbers for any test ({count:,}); the smallest test "
            f"needs {least:,}, and a pass needs {LEAST_TO_PASS:,}"
        )
    notes = [f"The numbers are {ready.kind}.", *numbers.notes, found.pop("note")]
    if ready.has_more:
        notes.append(f"Only the first {count:,} were read, which is all that this level uses.")
    return Audit(
        name=numbers.name,
        level=level,
        seed=None if options.seed is None else seed,
        bits=0 if ready.is_constant else ready.bits,
        period=None,
        spectrum=None,
        note=" ".join(filter(None, notes)),
        origin={"name": numbers.name, "package": None, "version": None, "settings": ready.kind},
        rng=excerpt,
        numbers=count,
        **found,
    )


def label(given: object, rng: RNG) -> str:
    """What to call a generator in a report."""
    if isinstance(given, str):
        return given.strip()
    return repr(rng) if isinstance(rng, LCG) else str(registry.origin("rng", rng)["name"])


def _bits(streams: Streams) -> int:
    """The declared bits. If none are, those that the numbers show, but at least a float32's."""
    found = Buffer(streams.rng, np.random.SeedSequence(0)).bits()
    return found if streams.rng.bits < RNG.bits else max(found, 24)
