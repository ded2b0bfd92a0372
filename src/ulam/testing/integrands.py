"""The checks of a registered integrand."""

from typing import Any

import numpy as np

from ulam._util.typing import Floats
from ulam.targets import as_target
from ulam.targets.function import BatchFunction
from ulam.testing.problems import KnownProblem
from ulam.testing.subject import Failed, Skipped, Subject

_BUDGET = 1 << 16
# An exact value may be given to seven digits.
_SLACK = 1e-6


class IntegrandSubject(Subject):
    kind = "integrand"
    checks = ("values", "vectorized", "exact", "reproducible", "picklable", "workers", "unchanged")

    def output(self, item: Any) -> Floats:
        return BatchFunction(item, scalar=self._target.scalar)(self._points)

    def values(self) -> str:
        spec = self.item.target
        if spec is None:
            raise Failed("it has no target; set target to its bounds, distribution or Density")
        self._target = as_target(spec, integral=None)
        self._points = self._target.probe_points(32)
        self._problem = KnownProblem(self.name, self.item, spec, self.item.exact)
        self._result = self._problem.run("auto", _BUDGET, self.seed(0))
        return f"finite, and of shape {np.shape(self._result.value)}, on {self._target}"

    def vectorized(self) -> str:
        function = BatchFunction(self.item, scalar=self._target.scalar)
        function.probe(self._points)
        if function.slow and not self.row("reproducible").passed:
            raise Skipped("needs reproducible to pass")
        if function.slow:
            raise Failed(function.warnings()[0].message.partition(", or pass")[0])
        return "a batch gives what its points give one by one"

    def exact(self) -> str:
        problem, result = self._problem, self._result
        if problem.exact is None:
            raise Skipped("it claims no exact value")
        # A suspicion must hold up in a longer run, which keeps false alarms very rare.
        if not (problem.covered(result, 0.99, _SLACK).all() and result.reliable):
            result = problem.run("auto", 16 * _BUDGET, self.seed(1))
        finding = f"a run gives {problem.discrepancy(result)}"
        if not result.reliable:
            codes = ", ".join(warning.code for warning in result.warnings)
            raise Skipped(f"not confirmed: {finding}, but it warns of {codes}")
        if not problem.covered(result, 0.9999, _SLACK).all():
            raise Failed(finding)
        return finding
