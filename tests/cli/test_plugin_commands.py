"""`ulam plugins` and `ulam check`."""

import json
from pathlib import Path

from plugin_fixtures import offering


def test_the_listing_shows_sources_conflicts_and_failures(cli, install):
    install("first-pack", offering("twin", "single"))
    install("second-pack", offering("twin"))
    install("broken-pack", "raise RuntimeError('no licence')")
    outcome = cli("plugins")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert outcome.status == 0
    assert "single first-pack 1.2.3 Plain points, from a plugin." in lines
    assert "second-pack:twin second-pack 1.2.3 Plain points, from a plugin." in lines
    assert "broken-pack 1.2.3 (broken_pack): RuntimeError: no licence" in lines

    data = json.loads(cli("plugins", "--json").out)
    contested = [row["package"] for row in data["samplers"] if row["contested"]]
    assert contested == ["first-pack", "second-pack"]
    assert [failure["package"] for failure in data["failures"]] == ["broken-pack"]
    for kind in ("samplers", "rngs", "integrands", "audit_tests"):
        assert data[kind]
        assert all(row["description"] and row["version"] for row in data[kind])


def test_an_entry_point_takes_settings_on_the_command_line(cli, install):
    install("first-pack", offering("single"))
    outcome = cli("integrate", "1", "x=0:1", "--sampler", "single(scale=3)", "--json", "-n", "100")
    assert json.loads(outcome.out)["value"] == 3


def test_check_finds_the_kind_of_each_name(cli):
    outcome = cli("check", "RANDU", "dome(dim=3)", "uniform", "--problem", "square", "--json")
    assert outcome.status == 0
    assert [report["kind"] for report in json.loads(outcome.out)] == ["rng", "integrand", "sampler"]


def test_check_exits_with_one_for_a_faulty_class_in_a_file(cli):
    source = "import ulam\n" + offering() + "biased = Offered(1.02)"
    Path("specimen.py").write_text(source)
    outcome = cli("check", "specimen.py:biased", "--problem", "square")
    assert outcome.status == 1
    assert "FAIL  unbiased" in outcome.out


def test_check_names_the_nearest_name_and_asks_which_kind(cli, install):
    install("first-pack", offering("randu"))
    assert "did you mean 'minstd'" in cli("check", "minstdd").err
    assert "--kind" in cli("check", "randu").err
    assert cli("check", "randu", "--kind", "rng").status == 0
