"""What `auto` and `vegas` become once they have adapted: points through a fixed chart."""

from collections.abc import Iterator, Mapping
from typing import Any

from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.random.stream import Stream
from ulam.samplers.adaptive.chart import Chart
from ulam.samplers.cube import needs_unit_map
from ulam.samplers.sobol import Sobol
from ulam.targets import Target
from ulam.targets.batch import Batch


class Mapped(Sampler):
    """Independent points through a chart. It is unbiased for any integrand of its dimension."""

    def __init__(self, chart: Chart) -> None:
        self.chart = chart

    def draw(self, target: Target, n: int, stream: Stream) -> Iterator[Batch]:
        for m in target.batch_sizes(n):
            yield self._place(target, stream.points(target.dim, m))

    def _place(self, target: Target, u: Floats) -> Batch:
        return self.chart.place(target, u)

    def refusal(self, target: Target) -> str | None:
        if target.dim != self.chart.dim:
            return f"it was adapted in {self.chart.dim} dimension(s)"
        return needs_unit_map(target)

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        chart, warnings = self.chart, {}
        if chart.unreachable > 0.01:
            warnings["heavy_tail"] = (
                "the integrand grows so fast towards an edge that the part beyond the reach of "
                "floats is not negligible, and the integral may not exist. If it does, take the "
                "singularity out by a substitution, or use sampler=ulam.Importance(proposal)"
            )
        if chart.unvisited > 0.01:
            warnings["low_ess"] = (
                f"adaptation met values worth about {chart.unvisited:.2g} times the answer where "
                "the adapted points hardly go. Raise n, or split the region around its peaks"
            )
        return {"resolution": min(chart.unreachable + chart.unvisited, 1.0)}, warnings


class MappedSobol(Mapped, Sobol):
    """Sobol points through a chart."""

    def __init__(self, chart: Chart, order: int = 1) -> None:
        self.chart, self.order = chart, order
        if chart.dim == 1:
            # The error then comes from a cell or two and is far from normal, and digits abound.
            self._fewest_replicates = 14

    draw = Sobol.draw
