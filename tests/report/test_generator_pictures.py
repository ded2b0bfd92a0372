import numpy as np
import pytest

import ulam
from ulam.report.generators import pairs, triples


def dots(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def test_pairs_show_the_five_lines():
    poor, good = pairs(["lcg", "pcg64"], seed=1).axes
    assert len(set([5, -1] @ dots(poor))) == 5
    assert len(set([5, -1] @ dots(good))) > 1000


def test_triples_show_the_fifteen_planes():
    randu, good = triples(["randu", "pcg64"], seed=1).axes
    assert set(dots(randu)[1]) == set(range(-5, 10))
    assert randu.get_ylabel() == "9x − 6y + z"
    assert len(set(dots(good)[1])) > 1000


def test_close_planes_are_shown_in_a_slice():
    heights = dots(triples("minstd", seed=1).axes[0])[1]
    assert len(heights) > 1000
    assert 20 < len(set(heights.round(6))) < 26


def test_pictures_of_audits_need_audits():
    with pytest.raises(ulam.UlamError, match=r"what ulam\.audit returns"):
        ulam.report.generators.audit_grid("randu")
