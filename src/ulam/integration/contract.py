"""Running a sampler and holding it to its contract."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ulam import registry
from ulam._kernels import kernels
from ulam._util.caller import by_caller, option
from ulam._util.errors import (
    PluginError,
    ResultWarning,
    UlamError,
    UlamValueError,
    UnsupportedError,
)
from ulam._util.validation import show_point
from ulam.core.sampler import Pilot, Sampler
from ulam.targets import Target
from ulam.targets.batch import Batch


def adapt(sampler: Sampler, pilot: Pilot) -> Sampler:
    """The sampler for the replicates, or an error that names those which fit the target."""
    reason = sampler.refusal(pilot.target)
    if reason is not None:
        raise unsupported(sampler, pilot.target, reason)
    adapted = sampler.adapt(pilot)
    pilot.stream.drawn  # noqa: B018  Asking raises a fault of the generator that C code swallowed.
    if not isinstance(adapted, Sampler):
        raise _blame(sampler, f"returned {adapted!r} from adapt; it must return a Sampler")
    if _drops_draw(sampler, adapted):
        fault = "has a draw of its own, but inherits an adapt that returns another sampler"
        raise _blame(sampler, f"{fault}; give it an adapt that returns self")
    return adapted


def _drops_draw(sampler: Sampler, adapted: Sampler) -> bool:
    return not (goes_with_draw(sampler, "adapt") or isinstance(adapted, _owner(sampler, "draw")))


def goes_with_draw(sampler: Sampler, name: str) -> bool:
    """False if the sampler has a `draw` of its own, and only inherits this attribute."""
    kinds = type(sampler).__mro__
    places = [kinds.index(_owner(sampler, each)) for each in (name, "draw")]
    return name in vars(sampler) or places[0] <= places[1]


def _owner(sampler: Sampler, name: str) -> type:
    return next(kind for kind in type(sampler).__mro__ if name in vars(kind))


def unsupported(sampler: Sampler, target: Target, reason: str) -> UnsupportedError:
    able = []
    for name in registry.available("sampler"):
        try:
            candidate = registry.resolve("sampler", name)
            if type(candidate) is not type(sampler) and candidate.refusal(target) is None:
                able.append(name)
        except (UlamError, TypeError):  # It needs settings, so its bare name is no remedy.
            continue
    return UnsupportedError(
        f"the sampler {_name(sampler)} cannot serve {target}: {reason}. "
        f"These can: {', '.join(able)}"
    )


def layout(sampler: Sampler, n: int, replicates: int | None) -> list[int]:
    """The points of each replicate."""
    sizes = [] if n < (replicates or 1) else [int(size) for size in sampler.layout(n, replicates)]
    if not sizes or min(sizes) < 1:
        wish = "" if replicates is None else f" with {option('replicates', replicates)}"
        raise UlamValueError(
            f"{option('n')} leaves {n} points, too few for the sampler {_name(sampler)}{wish}; "
            f"raise {option('n')}"
        )
    if sum(sizes) > n:
        raise _blame(sampler, f"laid out {sum(sizes)} points, more than the budget of {n}")
    return sizes


def checked(
    sampler: Sampler, target: Target, n: int, batches: Iterable[Batch], *, is_first: bool = True
) -> Iterator[Batch]:
    """The batches of one replicate, with points of shape `(d, m)`, exactly `n` in all.

    Finding a NaN among the points would cost a pass over them, so that is left to
    `blame_points`, for when the points are kept or a value turns out not to be finite.

    Args:
        is_first: they begin a stage, whose first batch is checked to lie in the target.
    """
    if isinstance(batches, Batch) or not isinstance(batches, Iterable):
        raise _blame(sampler, "must yield its batches from draw, not return them")
    out = 0
    try:
        for batch in batches:
            batch = well_formed(sampler, target, batch)
            if is_first and not out:
                _require_inside(sampler, target, batch)
            out += batch.points.shape[1]
            if out > n:
                raise _blame(sampler, f"gave too many points: {out} when {n} were asked for")
            yield batch
    except UnsupportedError as error:
        raise unsupported(sampler, target, str(error)) from None
    if out < n:
        raise _blame(sampler, f"gave too few points: {out} when {n} were asked for")


def blame_points(sampler: Sampler, points: Any) -> None:
    """Raise if the sampler gave a point that is not finite."""
    bad = ~np.isfinite(points).all(axis=0)
    if bad.any():
        raise _blame(sampler, f"gave the point {show_point(points[:, bad.argmax()])}")


def review(
    sampler: Sampler, counts: Mapping[str, Any]
) -> tuple[dict[str, Any], list[ResultWarning]]:
    """The sampler's own diagnostics and warnings, with the acceptance rate if it counted one."""
    diagnostics, warnings = sampler.review(counts)
    if "proposed" in counts and np.sum(counts["proposed"]) > 0:
        rate = float(np.sum(counts.get("accepted", 0)) / np.sum(counts["proposed"]))
        diagnostics = {"acceptance": rate, **diagnostics}
    return diagnostics, [ResultWarning(code, message) for code, message in warnings.items()]


def well_formed(sampler: Sampler, target: Target, batch: Batch) -> Batch:
    if not isinstance(batch, Batch):
        raise _blame(
            sampler, f"yielded a {type(batch).__name__}; yield ulam.Batch(points, weights)"
        )
    points = np.asarray(batch.points, dtype=float)
    if points.ndim == 1 and target.dim == 1:
        points = points[None]
    if points.ndim != 2 or len(points) != target.dim:
        raise _blame(sampler, f"gave points of shape {points.shape}, not ({target.dim}, m)")
    m = points.shape[1]
    if points is not batch.points:
        batch = replace(batch, points=points)
    for field in ("weights", "log_weights"):
        given = getattr(batch, field)
        if given is None:
            continue
        weights = np.asarray(given, dtype=float)
        if weights.shape not in ((), (m,)):
            raise _blame(sampler, f"gave {field} of shape {weights.shape} for {m} points")
        if not kernels.is_finite(weights):
            fine = np.isfinite(weights) if field == "weights" else weights < np.inf
            if not fine.all():
                index = int(fine.argmin())
                where = show_point(points[:, index])
                raise _blame(sampler, f"gave {field} of {weights.flat[index]} at {where}")
        if not weights.ndim or weights is not given:
            plain: dict[str, Any] = {field: weights if weights.ndim else float(weights)}
            batch = replace(batch, **plain)
    if batch.chains is not None and (batch.chains < 1 or m % batch.chains):
        raise _blame(sampler, f"gave {m} points, which is no whole step of {batch.chains} chains")
    return batch


def _require_inside(sampler: Sampler, target: Target, batch: Batch) -> None:
    """Any point outside the target must have no weight."""
    x, low, high = batch.points, target.low[:, None], target.high[:, None]
    if not np.count_nonzero((x < low) | (x > high)):
        return
    slack = 1e-12 * np.abs(x)
    outside = (x + slack < low) | (x - slack > high)
    strays = outside.any(axis=0) & (batch.log_magnitudes() > -np.inf)
    if strays.any():
        where = show_point(x[:, strays.argmax()])
        raise _blame(
            sampler, f"gave {where}, outside the target; from_unit takes numbers in [0, 1)"
        )


def _name(sampler: Sampler) -> str:
    return repr(registry.origin("sampler", sampler)["name"])


def _blame(sampler: Sampler, fault: str) -> PluginError:
    kit = by_caller(python="ulam.testing.check_sampler", command="`ulam check`")
    return PluginError(
        f"the sampler {_name(sampler)} ({type(sampler).__name__}) {fault}. "
        f"{kit} tests a sampler against its whole contract"
    )
