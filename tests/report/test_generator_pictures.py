import numpy as np
import pytest

import ulam
from ulam import Audit, Finding
from ulam.plot import audit_errors, audit_grid, pairs, triples
from ulam.report.canvas import detached_axes
from ulam.rng_audit.damage import EXPERIMENTS


def dots(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def test_pairs_show_the_five_lines():
    poor, good = (pairs(rng, 1, ax=detached_axes()[0]) for rng in ("lcg", "pcg64"))
    assert len(set([5, -1] @ dots(poor))) == 5
    assert len(set([5, -1] @ dots(good))) > 1000


def test_triples_show_the_fifteen_planes():
    randu, good = (triples(rng, 1, ax=detached_axes()[0]) for rng in ("randu", "pcg64"))
    assert set(dots(randu)[1]) == set(range(-5, 10))
    assert randu.get_ylabel() == "9x − 6y + z"
    assert len(set(dots(good)[1])) > 1000


def test_close_planes_are_shown_in_a_slice():
    heights = dots(triples("minstd", 1, ax=detached_axes()[0]))[1]
    assert len(heights) > 1000
    assert 20 < len(set(heights.round(6))) < 26


def small_audit(name):
    damage = [e.damage(e.count_hits(ulam.stream(name, 1), 64)) for e in EXPERIMENTS[:2]]
    tests = (Finding("gap", 1, 0.25, "pass"), Finding("mine $x", 1, 0, "fail"))
    return Audit(name, "quick", 1, 31, None, tests, tuple(damage), None, None, {})


def test_error_levels_off_for_a_poor_generator():
    ax = audit_errors([small_audit("lcg"), small_audit("pcg64")], "disc", ax=detached_axes()[0])
    poor, good, ideal = (line.get_ydata() for line in ax.get_lines())
    assert poor[-1] == pytest.approx(np.pi - 3.08843, abs=0.02)
    assert good[-1] < 3 * ideal[-1] < poor[-1]
    with pytest.raises(ulam.UlamError, match="one of 'disc', 'ball', not 'cube'"):
        audit_errors(small_audit("lcg"), "cube")


def test_the_grid_shows_each_result():
    ax = audit_grid(small_audit("lcg"), ax=detached_axes()[0])
    assert [text.get_text() for text in ax.texts] == ["0.25", "fail"]


def test_pictures_of_audits_need_audits():
    with pytest.raises(ulam.UlamError, match=r"what ulam\.audit returns"):
        audit_grid("randu")
