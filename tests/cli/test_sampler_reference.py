import json

import pytest


def test_a_configured_sampler_comes_from_a_file(cli, tmp_path):
    file = tmp_path / "proposal.py"
    file.write_text("import scipy.stats, ulam\nbest = ulam.Importance(scipy.stats.beta(3, 1))\n")
    outcome = cli("integrate", "x^2", "x=0:1", "--sampler", f"{file}:best", "-n", "1000", "--json")
    assert json.loads(outcome.out)["value"] == pytest.approx(1 / 3, abs=1e-14)
