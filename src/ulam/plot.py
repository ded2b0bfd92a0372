"""Pictures and reports of results. They need matplotlib, which the extra `plot` installs."""

from ulam.report.chains import autocorrelation, corner, fit, trace
from ulam.report.distributions import distribution, sensitivity
from ulam.report.generators import audit_errors, audit_grid, audit_report, pairs, triples
from ulam.report.intervals import estimates
from ulam.report.pages import report
from ulam.report.performance import performance
from ulam.report.points import density, rejection
from ulam.report.replicates import histogram, running
from ulam.report.studies import convergence, efficiency

__all__ = [
    "audit_errors",
    "audit_grid",
    "audit_report",
    "autocorrelation",
    "convergence",
    "corner",
    "density",
    "distribution",
    "efficiency",
    "estimates",
    "fit",
    "histogram",
    "pairs",
    "performance",
    "rejection",
    "report",
    "running",
    "sensitivity",
    "trace",
    "triples",
]
