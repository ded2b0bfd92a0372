import base64
from html.parser import HTMLParser
from itertools import pairwise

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


def far_off(ax):
    """The rows that are marked, with their notes."""
    names = [label.get_text() for label in ax.get_yticklabels()]
    return {names[int(note.xy[1])]: note.get_text() for note in ax.texts}


@pytest.mark.parametrize("exact", [np.pi, None])
def test_a_generator_that_is_far_off_stands_out(exact, ax, tmp_path):
    options = {"samplers": ulam.HitOrMiss(4), "n": 1e6, "exact": exact, "seed": 1}
    rngs = ["pcg64", "sfc64", "lcg"]
    study = quietly(ulam.compare, lambda x: 4 * np.sqrt(1 - x * x), (0, 1), rngs=rngs, **options)
    ((name, note),) = far_off(ulam.plot.estimates(study, ax=ax)).items()
    error = study.rows[2]["stderr"] * (1 if exact else np.sqrt(2))
    assert name == "lcg" and note.endswith("standard errors too low")
    assert float(note.split()[0]) == pytest.approx((np.pi - study.rows[2]["value"]) / error, abs=2)
    bars = [each.get_xdata() for each in ax.lines[:6:2]]
    np.testing.assert_allclose(bars, [cell.result.interval() for cell in study])
    ulam.plot.report(study, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count('class="marked"') == 1


def test_estimates_of_different_problems_stand_against_their_own_exact_values(ax):
    options = {"params": {"a": [1, 2]}, "samplers": "uniform", "n": 1e4, "seed": 1}
    study = ulam.compare(lambda x, a: x**a, (0, 1), exact=lambda a: 1 / 2, **options)
    assert list(far_off(ulam.plot.estimates(study, ax=ax))) == ["a=2"]
    study = ulam.compare(lambda x, a: x**a, (0, 1), exact=lambda a: 1 / (a + 1), **options)
    ax = ulam.plot.estimates(study)
    assert [each.get_xdata()[0] for each in ax.lines[1:4:2]] == [row["bias"] for row in study.rows]
    assert not far_off(ax) and ax.get_xlabel() == "estimate minus the exact value"


@pytest.mark.parametrize(
    ("centre", "spread"), [(np.pi, 1e-7), (-1e6, 1e-3), (1e-10, 1e-13), (0, 1e20), (5e5, 1e5)]
)
def test_each_tick_shows_its_whole_number_and_has_room(centre, spread, ax):
    result = ulam.replicate(lambda s: centre + spread * s.normal(), 50, seed=1, keep=True)
    ulam.plot.histogram(result, ax=ax).figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    read = [float(each.get_text().replace("−", "-").replace(",", "")) for each in labels]
    assert read == pytest.approx(ax.get_xticks(), rel=0, abs=spread / 50)
    assert not ax.xaxis.get_offset_text().get_text()
    boxes = [each.get_window_extent() for each in labels]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_values_that_differ_in_their_last_digits_are_drawn_as_differences(ax):
    result = ulam.replicate(lambda s: 3 + 1e-14 * s.normal(), 50, seed=1, keep=True)
    curve = line(ulam.plot.running(result, ax=ax), "estimate")[1]
    origin = float(ax.get_ylabel().removeprefix("value minus "))
    assert curve[0] == result.per_replicate[0] - origin and np.ptp(ax.get_ylim()) < 1e-13


def test_true_and_false_get_two_bars_and_no_curve(ax):
    result = ulam.replicate(lambda s: s.uniform() < 0.3, 500, seed=1, keep=True)
    for drawn, total in ((ulam.plot.histogram(result), 500), (ulam.plot.distribution(result), 1)):
        heights = [bar.get_height() / total for bar in drawn.patches]
        assert heights == pytest.approx([1 - result.value, result.value]) and not drawn.lines
    assert ulam.plot.running(result, ax=ax).collections[0].get_paths()[0].vertices[:, 1].min() >= 0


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


def test_a_replicate_report_opens_with_its_table_and_names_no_inner_class(tmp_path):
    result = ulam.replicate(lambda s: {NAME: s.normal(), "hit": s.uniform() < 0.3}, 200, seed=1)
    ulam.plot.report(result, tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    first = text.partition("</h1>")[2].partition("</table>")[0]
    assert (
        first.lstrip().startswith('<div class="table">')
        and "img" not in Page(tmp_path / "page.html").tags
    )
    assert str(result["hit"]) in first and "pcg64" in text and "NumpyRNG" not in text


def test_a_plot_says_what_it_needs(study):
    with pytest.raises(ulam.UlamError, match="keep=True"):
        ulam.plot.running(ulam.replicate(lambda rng: rng.uniform(), 9))
    with pytest.raises(ulam.UlamError, match="needs an Estimate, not Study"):
        ulam.plot.histogram(study)
    with pytest.raises(ulam.UlamError, match="one or two variables"):
        ulam.plot.rejection([(0, 1)] * 3)
