"""Adapting a sampler, or taking the adapted one from a checkpoint."""

from ulam.core.sampler import Pilot, Sampler
from ulam.execution.run import Run
from ulam.integration import contract
from ulam.results.stored_sampler import decode_sampler, encode_sampler
from ulam.targets.routing import Cut, cut_by

# With a tolerance, `n` is only a cap. Adaptation then takes about what it does in a run this long.
_USUAL_WITH_TOLERANCE = 1 << 15


def adapted(sampler: Sampler, pilot: Pilot, run: Run) -> tuple[Sampler, int]:
    """The sampler for the replicates, and the random numbers that adapting it took."""
    given = {"target": pilot.target, "sampler": sampler}
    stored = None if run.recorder is None else run.recorder.adapted
    if stored is not None and (found := decode_sampler(stored["sampler"], given)) is not None:
        pilot.spent, pilot.forecast = stored["spent"], float(stored["forecast"])
        return found, stored["drawn"]
    n = pilot.n if pilot.tolerance is None else min(pilot.n, _USUAL_WITH_TOLERANCE)
    run.expect_evaluations(n)
    with cut_by(Cut.for_waiting(n)):
        found = contract.adapt(sampler, pilot)
    drawn = pilot.stream.drawn
    if run.recorder is not None and (data := encode_sampler(found, given)) is not None:
        figures = {
            "spent": int(pilot.spent),
            "forecast": repr(float(pilot.forecast)),
            "drawn": int(drawn),
        }
        run.recorder.keep_adapted({"sampler": data, **figures})
    return found, drawn
