import json
import sys
from pathlib import Path

import pytest
import scipy.stats as st

import ulam

STORED = Path(__file__).parents[1] / "results" / "stored" / "v1"
FILES = [path for path in sorted(STORED.rglob("*.json")) if path.name != "results.json"]
NAME = "<b>$x{$"
MAKERS = {
    "replicate": lambda: ulam.replicate(lambda s: {NAME: s.normal()}, 40, seed=1, keep=True),
    "simulate": lambda: ulam.simulate(lambda s, a: {NAME: s.normal()}, {"a": [1, 2]}, 40, seed=1),
    "propagate": lambda: ulam.propagate(lambda a: {NAME: a}, {"a": st.norm()}, n=2**12, seed=1),
    "sample": lambda: ulam.sample(
        ulam.Density(lambda t: -(t[0] ** 2), dim=1, names=[NAME]), 8000, sampler="gibbs", seed=1
    ),
}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_file_of_version_1_is_shown(cli, path, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    before, outcome = path.read_bytes(), cli("show", str(path))
    assert outcome.status == 0 and outcome.out.startswith(str(ulam.load(path)))
    assert "checkpoint=" not in outcome.out and path.read_bytes() == before


@pytest.mark.parametrize("name", ["checkpoint-integral", "checkpoints/compare-unfinished"])
def test_files_of_version_1_get_a_page(cli, name):
    pytest.importorskip("matplotlib")
    assert cli("show", str(STORED / f"{name}.json"), "--report", "page.html").status == 0
    assert "pcg64" in Path("page.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.filterwarnings("ignore::ulam.UlamWarning")
def test_each_kind_is_printed_and_gets_a_page(cli, kind):
    pytest.importorskip("matplotlib")
    result = MAKERS[kind]()
    result.save("result.json")
    outcome = cli("show", "result.json", "--report", "page.html")
    assert outcome.status == 0 and outcome.out.startswith(str(result)) and NAME in outcome.out
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<img" in page and "&lt;b&gt;$x{$" in page and "<b>" not in page
    assert json.loads(cli("show", "result.json", "--json").out) == result.to_dict()


def test_a_checkpoint_shows_what_the_run_printed(cli):
    ran = cli("integrate", "x^2", "x=0:1", "-n", "1e4", "--checkpoint", "run.json")
    assert cli("show", "run.json").out == ran.out


def test_the_json_of_several_audits_is_shown(cli):
    audit = json.loads((STORED / "audit.json").read_bytes())
    Path("audits.json").write_text(json.dumps([audit, audit]), encoding="utf-16")
    assert cli("show", "audits.json").out.count(str(ulam.load(STORED / "audit.json"))) == 2


def test_an_old_record_of_the_sampler_stays_out_of_the_page(cli):
    pytest.importorskip("matplotlib")
    data = json.loads((STORED / "estimate.json").read_bytes()) | {"per_replicate": None}
    data["method"]["sampler"]["chosen"] = "MappedSobol(chart=<no map>, order=2)"
    data["warnings"] = [{"code": "odd", "message": "\x1b[2J"}]
    Path("old.json").write_text(json.dumps(data))
    outcome = cli("show", "old.json", "--report", "page.html")
    assert outcome.status == 0 and "\x1b" not in outcome.out
    assert "MappedSobol" not in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"x,y\n1,2\n", "it is not JSON"),
        (b"\x80\x04\x95 a pickle", "it is not JSON"),
        (b"[1, 2]", "does not name one of Ulam's formats"),
        ((STORED / "study.json").read_bytes()[:900], "is damaged"),
        (b'{"format": "ulam.estimate", "format_version": 1}', "lacks the field"),
        (b'{"format": "ulam.estimate", "format_version": 99}', "upgrade Ulam"),
        (None, "cannot read odd.json"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_or_damaged_file_is_named(cli, content, message):
    if content is not None:
        Path("odd.json").write_bytes(content)
    outcome = cli("show", "odd.json", "--report", "page.html")
    assert (outcome.status, outcome.out) == (2, "") and message in outcome.err
    assert not Path("page.html").exists()


def test_the_report_never_replaces_the_result(cli):
    Path("a.json").write_bytes(saved := (STORED / "estimate.json").read_bytes())
    assert "would replace" in cli("show", "a.json", "--report", "./a.json").err
    assert Path("a.json").read_bytes() == saved
