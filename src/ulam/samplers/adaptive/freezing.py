"""From the chosen pilot run to the sampler that the replicates use."""

from dataclasses import replace

import numpy as np

from ulam.samplers.adaptive.budget import power_of_two
from ulam.samplers.adaptive.pilot_run import REPLICATES, PilotRun
from ulam.samplers.adaptive.pilots import NEGLIGIBLE, Pilots
from ulam.samplers.adaptive.spaces import FARTHEST_SCORE
from ulam.samplers.mapped import Mapped
from ulam.samplers.screened import ScreenedSobol
from ulam.samplers.sobol import Sobol
from ulam.stats.jumps import ruling_jump
from ulam.targets import Batch

# A distribution is asked for scores up to this, a chance of 1e-12, or as far as the mass goes.
_USUAL_REACH = 7.0
# Mass within this many scores of the farthest is a sign of more beyond it.
_LAST_SCORES = 5.0
# The same holds within this many times the margin of the unit cube.
_NEAR_MARGIN = 4.0
# Screening scrambles pays for replicates of this many points, on an error that falls this fast.
_SCREENED_SIZE, _SCREENED_RATE = 1 << 14, 0.9
# Each coordinate that is searched for jumps costs a sort.
_JUMP_AXES = 4
# They are searched together while that takes no more numbers than this.
_JUMP_TERMS = 1 << 15


def frozen(pilots: Pilots, run: PilotRun) -> Mapped:
    composition, sampler, planned = run.composition, run.sampler, pilots.ranking.planned
    if planned < pilots.pilot.n:
        pilots.pilot.forecast = planned
    size = power_of_two(planned / REPLICATES)
    is_smooth = run.rate[run.rows].min(initial=2) > _SCREENED_RATE
    if type(sampler) is Sobol and size >= _SCREENED_SIZE and is_smooth:
        sampler = ScreenedSobol(size)

    with np.errstate(all="ignore"):
        unreachable, unvisited = _unreachable(pilots, run), pilots.ranking.unvisited(run)
    if _gives_scores(pilots, run):
        farthest = np.abs(run.last).max(initial=0, where=run.log_terms > NEGLIGIBLE)
        composition = replace(
            composition, reach=min(max(float(farthest) + 1, _USUAL_REACH), FARTHEST_SCORE)
        )
    return Mapped(sampler, composition, unreachable, unvisited, _ruling_jump(run))


def _gives_scores(pilots: Pilots, run: PilotRun) -> bool:
    return run.composition.gives != "unit" and pilots.target.normalized


def _unreachable(pilots: Pilots, run: PilotRun) -> float:
    """The share of the integral that lies beyond where the points may go.

    The probe of the boundary shows it along each axis, and the mass that the run itself finds at
    its limits shows it in a corner too.
    """
    composition, boundary = run.composition, pilots.boundary
    if not composition.transforms:
        return 0.0
    if _gives_scores(pilots, run):
        probed, at_limit = 0.0, np.abs(run.last) > FARTHEST_SCORE - _LAST_SCORES
    else:
        u = pilots.spaces.convert(Batch(run.last), composition.gives, "unit").points
        near = np.array([u, 1 - u]) < _NEAR_MARGIN * composition.margins[:, :, None]
        shares = boundary.unreachable
        if composition.gives == "real" and pilots.spaces.infinite is not None:
            near &= ~pilots.spaces.infinite[:, :, None]
            shares = shares * ~boundary.ends_in_peak
        probed, at_limit = float(shares.sum()), near[0] | near[1]
    if not np.count_nonzero(at_limit):
        return probed
    return max(probed, float(np.exp(run.log_terms[at_limit.any(axis=0)]).sum()) / run.size)


def _ruling_jump(run: PilotRun) -> float:
    """The size of the terms' jumps along a coordinate."""
    # In one dimension every run looks for jumps itself, and a partition is made of them.
    if len(run.start) == 1 or run.sampler.independent or run.fewest_points > 1:
        return 0.0
    axes, step = run.start[:_JUMP_AXES], max(_JUMP_TERMS // max(run.terms.size, 1), 1)
    return max(ruling_jump(axes[at : at + step], run.terms) for at in range(0, len(axes), step))
