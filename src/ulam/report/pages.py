"""The page, or the one figure, that reports any result."""

from typing import Any

from ulam._util.errors import UlamTypeError
from ulam._util.files import PathLike
from ulam.report.chains import draws_parts
from ulam.report.distributions import distribution_parts
from ulam.report.estimates import estimate_parts, replicates_figure
from ulam.report.generators import audit_report
from ulam.report.html import write_page
from ulam.report.performance import simulation_parts
from ulam.report.studies import study_figure, study_parts
from ulam.results.audit import Audit
from ulam.results.distribution import OutputDistribution
from ulam.results.draws import Draws
from ulam.results.estimate import Estimate
from ulam.results.named import components_of
from ulam.results.simulation_study import SimulationStudy
from ulam.results.study import Study


def report(
    result: Estimate | Study | OutputDistribution | Draws | Audit,
    path: PathLike,
    title: str | None = None,
) -> None:
    """Write one self-contained HTML page with the numbers, warnings and pictures of a result."""
    if isinstance(result, OutputDistribution):
        write_page(path, title or "The distribution of the output", distribution_parts(result))
    elif isinstance(result, SimulationStudy):
        write_page(path, title or "Simulation study", simulation_parts(result))
    elif isinstance(result, Study):
        write_page(path, title or "Comparison of Monte Carlo methods", study_parts(result))
    elif isinstance(result, Estimate):
        write_page(path, title or "Monte Carlo estimate", estimate_parts(result))
    elif isinstance(result, Draws):
        write_page(path, title or ("Fit" if result.best else "Draws"), draws_parts(result))
    elif isinstance(result, Audit):
        audit_report(result, path, title)
    else:
        raise UlamTypeError(
            "report needs an Estimate, a Study, Draws, an Audit or an OutputDistribution, "
            f"not {type(result).__name__}"
        )


def overview(result: Estimate | Study) -> Any:
    """One figure: the methods of a study, or the replicates of an estimate's first component."""
    if isinstance(result, Study):
        return study_figure(result)
    return replicates_figure(components_of(result)[0][1])
