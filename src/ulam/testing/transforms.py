"""The checks of a transform. They look at what it becomes when it is fitted to known problems."""

import math
from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.core.transform import PilotSample, Space, Transform
from ulam.registry.streams import stream
from ulam.samplers.adaptive.composition import BETWEEN_TRANSFORMS, Composition
from ulam.samplers.auto import Auto
from ulam.samplers.mapped import Mapped
from ulam.samplers.sobol import Sobol
from ulam.targets import Batch, as_target
from ulam.testing.problems import KnownProblem, read_problems
from ulam.testing.subject import Failed, Skipped, Subject, global_generators_forbidden
from ulam.transforms import Widen

_BUDGET = 1 << 16
_POINTS = 200
# A map may have kinks and seams, so this share of the points must agree to the second of these.
_MOSTLY, _CLOSE = 0.9, 1e-3
_STEP = 1e-7
_TWO_REGIONS = "two rare regions"


def _problems() -> list[KnownProblem]:
    """Something for each kind of transform to gain on."""
    from scipy import stats

    def peak(x: Floats) -> Floats:
        return np.asarray(np.exp(-200 * (x[0] - 0.4) ** 2 - 800 * (x[1] - x[0] / 2 - 0.3) ** 2))

    normal, cube, tail = stats.norm(), [(0, 1)] * 3, math.erfc(4 / math.sqrt(2))
    return [
        KnownProblem(
            "a product",
            lambda x: np.exp(x[0] + 2 * x[1] - 3 * x[2]),
            cube,
            math.expm1(1) * math.expm1(2) * -math.expm1(-3) / 6,
        ),
        KnownProblem("a tilted peak", peak, cube[:2], math.pi / 400),
        KnownProblem("a singularity", lambda x: x[0] ** -0.4 * (1 + x[1]), cube[:2], 2.5),
        KnownProblem("a disc", lambda x: 1.0 * ((x * x).sum(axis=0) < 1), cube[:2], math.pi / 4),
        KnownProblem(
            "a payoff", lambda z: np.maximum(z.sum(axis=0), 0), [normal] * 4, math.sqrt(2 / math.pi)
        ),
        KnownProblem(_TWO_REGIONS, lambda z: 1.0 * (np.abs(z.sum(axis=0)) > 8), [normal] * 4, tail),
        KnownProblem("a rare region", lambda z: 1.0 * (z.sum(axis=0) > 8), [normal] * 4, tail / 2),
        KnownProblem("a wide range", lambda x: x * x * np.exp(-x / 1e6), (0, math.inf), 2e18),
    ]


class _Recorder(Transform):
    """Stands in for a transform, and keeps what its first fit gave."""

    def __init__(self, item: Transform) -> None:
        self.item, self.stage, self.explores = item, item.stage, item.explores
        self.fitted: Transform | None = None

    def fit(self, sample: PilotSample) -> Transform | None:
        fitted = self.item.fit(sample)
        self.fitted = self.fitted or fitted
        return fitted

    def forward(self, y: Floats) -> Batch:
        return self.item.forward(y)

    def inverse(self, x: Floats) -> Batch:
        return self.item.inverse(x)


class TransformSubject(Subject):
    kind = "transform"
    checks = (
        "fits",
        "maps",
        "jacobian",
        "inverse",
        "unbiased",
        "reproducible",
        "picklable",
        "workers",
        "unchanged",
    )

    def __init__(self, spec: Any, *, seed: int = 0, problems: Any = None) -> None:
        super().__init__(spec, seed=seed)
        self._problems = _problems() if problems is None else read_problems(problems)
        self._fits: list[tuple[KnownProblem, Transform, int]] = []

    def output(self, item: Any) -> Floats:
        problem, _, dim = self._fits[0]
        fitted = self._fitted(item, problem)
        assert fitted is not None
        batch = fitted.forward(self._points(dim, fitted.takes))
        return np.vstack([batch.points, batch.log_magnitudes()])

    def fits(self) -> str:
        with global_generators_forbidden():
            for problem in self._problems:
                if (fitted := self._fitted(self.item, problem)) is not None:
                    self._fits.append(
                        (problem, fitted, as_target(problem.target, integral=None).dim)
                    )
        if not self._fits:
            raise Failed("fit gave None on every problem; pass problems= that it is meant for")
        return f"it fits itself to {', '.join(problem.name for problem, _, _ in self._fits)}"

    def maps(self) -> str:
        for problem, fitted, dim in self._fits:
            y = self._points(dim, fitted.takes)
            batch = fitted.forward(given := y.copy())
            if not np.array_equal(given, y):
                raise Failed("forward changes its argument; work on a copy")
            x, logs = batch.points, batch.log_magnitudes()
            is_inside = (
                ((x > 0) & (x < 1)).all() if fitted.gives == "unit" else np.isfinite(x).all()
            )
            if not (is_inside and (logs < np.inf).all()):
                raise Failed(
                    f"on {problem.name}, forward gives points outside the open {fitted.gives} "
                    "space, or weights that are not finite"
                )
        return "its points lie in the space that it gives, with finite weights"

    def jacobian(self) -> str:
        for problem, fitted, dim in self._fits:
            y, steps = self._points(dim, fitted.takes), _STEP * np.eye(dim)[:, :, None]
            slopes = [
                fitted.forward(y + step).points - fitted.forward(y - step).points for step in steps
            ]
            volumes = np.linalg.slogdet(np.transpose(slopes) / (2 * _STEP))[1]
            excess = fitted.forward(y).log_magnitudes() - volumes
            # Where the pieces of a mixture overlap, each has only a share of its Jacobian.
            if np.mean(excess < _CLOSE) < _MOSTLY or not (np.abs(excess) < _CLOSE).any():
                raise Failed(
                    f"on {problem.name}, its weights are {np.exp(np.median(excess)):.4g} times the "
                    "determinant of its derivative, by finite differences"
                )
        return "its weights agree with finite differences"

    def inverse(self) -> str:
        for problem, fitted, dim in self._fits:
            x = fitted.forward(self._points(dim, fitted.takes)).points
            back = fitted.inverse(x.copy())
            again = fitted.forward(back.points)
            returns = (np.abs(again.points - x) <= _CLOSE * x.std(axis=1, keepdims=True)).all(
                axis=0
            )
            cancels = np.abs(again.log_magnitudes() + back.log_magnitudes()) < _CLOSE
            if min(returns.mean(), cancels.mean()) < _MOSTLY:
                fault = "weights" if returns.mean() >= _MOSTLY else "points"
                raise Failed(
                    f"on {problem.name}, the {fault} of inverse do not undo those of forward"
                )
        return "inverse undoes forward"

    def unbiased(self) -> str:
        if self.item.explores:
            raise Skipped("it only explores, and so never makes an estimate")
        # A poor fit may starve one of several regions, and yet be a valid map.
        for problem, fitted, dim in (each for each in self._fits if each[0].name != _TWO_REGIONS):
            sampler = Mapped(Sobol(), Composition((fitted,), np.full((2, dim), 1e-15)))
            # A suspicion must hold up in a longer run, which keeps false alarms very rare.
            if not problem.covered(problem.run(sampler, _BUDGET, self.seed(2)), 0.99).all():
                result = problem.run(sampler, 16 * _BUDGET, self.seed(3))
                if result.reliable and not problem.covered(result, 0.9999).all():
                    raise Failed(
                        f"on {problem.name} it gives {problem.discrepancy(result)}; its points "
                        "must cover the whole space, once"
                    )
        return "it gives the known answers"

    def _fitted(self, item: Transform, problem: KnownProblem) -> Transform | None:
        recorder = _Recorder(item)
        problem.run(Auto([recorder, Widen()]), _BUDGET, self.seed(0))
        return recorder.fitted

    def _points(self, dim: int, space: Space) -> Floats:
        u = 0.001 + 0.998 * stream(seed=self.seed(1)).points(dim, _POINTS)
        return BETWEEN_TRANSFORMS.convert(Batch(u), "unit", space).points
