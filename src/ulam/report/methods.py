"""The methods of a study, with labels for its plots."""

from ulam._util.errors import UlamTypeError
from ulam._util.tables import show
from ulam.report.canvas import literal
from ulam.results.simulation_study import SimulationStudy
from ulam.results.study import Row, Study


def methods_of(study: Study) -> list[tuple[Row, str, list[Row]]]:
    """Each method's settings, a label from those that tell it apart, and its rows."""
    if not isinstance(study, Study) or isinstance(study, SimulationStudy):
        raise UlamTypeError(
            f"this plot needs what ulam.compare returns, not {type(study).__name__}"
        )
    groups = study._by_method()
    names = groups[0][0] if groups else ()
    varied = [name for name in names if len({repr(method[name]) for method, _ in groups}) > 1]

    def label(method: Row) -> str:
        texts = (
            method[name]
            if name in ("sampler", "rng", "component")
            else f"{name}={show(method[name])}"
            for name in varied or ["sampler"]
        )
        return ", ".join(literal(text, 32) for text in texts)

    return [(method, label(method), rows) for method, rows in groups]
