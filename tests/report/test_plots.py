import base64
from html.parser import HTMLParser

import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam

plt = pytest.importorskip("matplotlib.pyplot")
NAME = "_<img src=x>$\\oops{$"


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    samplers = {NAME: "uniform", "hits": ulam.HitOrMiss(4)}
    options = {"rngs": "lcg", "n": [1e3, 1e5], "exact": np.pi, "seed": 1}
    return ulam.compare(lambda x: 4 * np.sqrt(1 - x * x), (0, 1), samplers=samplers, **options)


def line(ax, label):
    return next(each for each in ax.lines if label in each.get_label()).get_xydata().T


def test_convergence_shows_errors_the_guide_and_a_bias(study, ax):
    assert ulam.plot.convergence(study, ax=ax) is ax
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert line(ax, "hits")[1].tolist() == [row["stderr"] for row in study.rows[2:]]
    assert np.polyfit(*np.log(line(ax, "n^{-1/2}")), 1)[0] == pytest.approx(-0.5)
    crosses = [each.get_ydata() for each in ax.lines if each.get_marker() == "x"]
    assert crosses[0][-1] == abs(study.rows[3]["bias"])
    assert "<img" in ax.get_legend().get_texts()[0].get_text()


def test_efficiency_has_a_bar_for_each_method(study, ax):
    ends = [bar.get_x() + bar.get_width() for bar in ulam.plot.efficiency(study).patches]
    assert sorted(ends) == pytest.approx(sorted(row["efficiency"] for row in study.rows[1::2]))


@pytest.mark.parametrize("log", [False, True])
def test_the_running_estimate_ends_at_the_result(log, ax):
    result = ulam.integrate(
        lambda x: 5 * x - 900, (0, 1), sampler="uniform", n=1600, replicates=16, log=log, seed=1
    )
    curve = line(ulam.plot.running(result, ax=ax), "estimate")[1]
    assert curve[[0, -1]] == pytest.approx([result.per_replicate[0], result.value], abs=1e-9)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 16, 1]) == pytest.approx(4 * result.stderr, rel=0.5)


def test_the_normal_curve_matches_the_histogram(ax):
    result = ulam.replicate(lambda rng: [0.5, 3 + 2 * rng.normal()], 3000, seed=1, keep=True)
    ulam.plot.histogram(result, component=1, ax=ax)
    heights = [bar.get_height() for bar in ax.patches]
    assert sum(heights) == 3000
    assert line(ax, "normal")[1].max() == pytest.approx(max(heights), rel=0.15)


@pytest.mark.parametrize("sampler", ["inversion", ulam.Importance(st.uniform(0, 4))])
def test_draws_lie_under_their_normalised_density(sampler, ax):
    target = ulam.Density(lambda x: 7 - x, bounds=(0, 4))
    ulam.plot.density(ulam.sample(target, 20_000, sampler=sampler, seed=1), target, ax=ax)
    x, curve = line(ax, "density")
    assert curve == pytest.approx(np.exp(-x) / (1 - np.exp(-4)), rel=0.01)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights == pytest.approx(np.interp((edges[1:] + edges[:-1]) / 2, x, curve), abs=0.1)


def test_accepted_points_lie_under_the_density_and_rejected_ones_above(ax):
    target = ulam.Density(lambda x: -np.log(np.cosh(x * x - 1)))
    ulam.plot.rejection(target, ulam.Rejection(st.norm(), bound=6), seed=1, ax=ax)
    (x, under), (y, over) = line(ax, "accepted"), line(ax, "rejected")
    assert (under < 1 / np.cosh(x * x - 1)).all() and (over > 1 / np.cosh(y * y - 1)).all()
    assert len(x) / 2000 == pytest.approx(0.4562, abs=0.04)


def test_two_variables_are_drawn_as_dots(ax):
    target = ulam.Density(lambda x: -(x**2).sum(axis=0), [(-2, 2)] * 2)
    draws = ulam.sample(target, 500, sampler="rejection", seed=1)
    assert (line(ulam.plot.density(draws, target, ax=ax), "draws") == draws.points).all()
    assert len(line(ulam.plot.rejection(target, seed=1), "accepted")[0]) == pytest.approx(
        350, abs=80
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_shows_names_as_text(study, tmp_path):
    ulam.plot.report(study, tmp_path / "study.html", "<script>1</script>")
    page = Page(tmp_path / "study.html")
    assert "script" not in page.tags and "<script>1" in page.text and NAME in page.text
    (source,) = page.sources
    assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


@pytest.mark.parametrize("f", [lambda x: 0 * x, lambda x: 1e-170 * x])
def test_an_odd_estimate_still_gets_its_page(f, tmp_path):
    result = quietly(ulam.integrate, f, (0, 1), n=999, seed=1)
    ulam.plot.report(result, tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert len(page.sources) == 1 and all(line[8:] in page.text for line in str(result).split("\n"))


def test_a_plot_says_what_it_needs(study):
    with pytest.raises(ulam.UlamError, match="keep=True"):
        ulam.plot.running(ulam.replicate(lambda rng: rng.uniform(), 9))
    with pytest.raises(ulam.UlamError, match="needs an Estimate, not Study"):
        ulam.plot.histogram(study)
    with pytest.raises(ulam.UlamError, match="one or two variables"):
        ulam.plot.rejection([(0, 1)] * 3)
