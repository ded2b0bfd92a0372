"""Pictures and reports of results. They need matplotlib, which the extra `plot` installs."""

from ulam.report.chains import autocorrelation, corner, fit, trace
from ulam.report.generators import audit_errors, audit_grid, audit_report, pairs, triples
from ulam.report.points import density, rejection
from ulam.report.replicates import histogram, running
from ulam.report.studies import convergence, efficiency, report

__all__ = [
    "audit_errors",
    "audit_grid",
    "audit_report",
    "autocorrelation",
    "convergence",
    "corner",
    "density",
    "efficiency",
    "fit",
    "histogram",
    "pairs",
    "rejection",
    "report",
    "running",
    "trace",
    "triples",
]
