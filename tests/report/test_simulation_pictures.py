import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats as st

import ulam


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    def fn(stream, n, law):
        return {"mean": stream.normal(n).mean(), "<i>": stream.uniform() < 0.3}

    return ulam.simulate(
        fn, {"law": ["$a$", "b"], "n": [64, 4, 16]}, 100, exact={"mean": 0}, seed=1
    )


@pytest.fixture(scope="module")
def out():
    inputs = {"a": st.norm(10, 1), "b": st.norm(0, 2)}
    return ulam.propagate(lambda a, b: a + b, inputs, sensitivity=True, n=2**14, seed=1)


def test_performance_draws_a_line_of_rows_with_their_bars(study):
    ax = ulam.plot.performance(study, "rms_error")
    rows = sorted(study.rows[:6:2], key=lambda row: row["n"])
    line, _, (bars,) = ax.containers[0]
    assert len(ax.containers) == 2 and ax.get_xlabel() == "n" and ax.get_xscale() == "log"
    assert list(line.get_ydata()) == [row["rms_error"] for row in rows]
    lengths = [np.ptp(segment[:, 1]) for segment in bars.get_segments()]
    assert lengths == pytest.approx([3.92 * row["rms_error_stderr"] for row in rows], rel=1e-3)
    assert len(ulam.plot.performance(study, "<i>", x="law").containers) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measure": "power"}, "measure must be"),
        ({"component": "z"}, "no output 'z'"),
        ({"x": "m"}, "x must be"),
        ({"measure": "bias", "component": "<i>"}, "exact="),
    ],
)
def test_performance_names_what_there_is(study, arguments, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.plot.performance(study, **arguments)


def test_a_distribution_shows_its_spread(out):
    ax = ulam.plot.distribution(out)
    bins, band = ax.patches
    heights, edges, _ = bins.get_data()
    assert heights == pytest.approx(np.diff(st.norm(10, 5**0.5).cdf(edges)), abs=0.004)
    assert (
        band.get_width() == pytest.approx(3.92 * 5**0.5, rel=0.01) and "sd 2.23" in ax.get_title()
    )
    widths = [bar.get_width() for bar in ulam.plot.sensitivity(out).patches]
    assert widths == pytest.approx([0.2, 0.8] * 2, abs=0.01)


def test_reports(study, out, tmp_path):
    for result, pictures in ((study, 2), (out, 1)):
        ulam.plot.report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        assert page.count("<img") == pictures and "Monte Carlo error" in page and "<i>" not in page
