"""The built-in integrands: classroom problems with known answers."""

from ulam.integrands import curves, expectations, line, shapes
from ulam.registry.hooks import hookimpl


@hookimpl
def ulam_integrands() -> dict[str, object]:
    return {
        "square": curves.Square,
        "square-root": curves.SquareRoot,
        "quarter-circle": curves.QuarterCircle,
        "bell-curve": curves.BellCurve,
        "cosine-bump": curves.CosineBump,
        "gamma-integral": curves.GammaIntegral,
        "singular-decay": curves.SingularDecay,
        "unit-disc": shapes.UnitDisc,
        "unit-ball": shapes.UnitBall,
        "dome": shapes.Dome,
        "needle-on-rug": shapes.NeedleOnRug,
        "normal-tail": expectations.NormalTail,
        "gamma-half": expectations.GammaHalf,
        "two-humps": expectations.TwoHumps,
        "cut-normal": expectations.CutNormal,
        "cut-exponential": expectations.CutExponential,
        "normal-moments": expectations.NormalMoments,
        "norm-decay": expectations.NormDecay,
        "line-posterior": line.LinePosterior,
        "line-evidence": line.LineEvidence,
    }
