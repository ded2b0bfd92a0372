import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ulam

MODEL = """
import math
from dataclasses import dataclass
import ulam
from neighbour import POWER

@dataclass
class Scale:
    by: float

def f(x, scale=1):
    return Scale(scale).by * x[0] ** POWER * x[1]

def slow(x):
    return math.sqrt(x)

def broken(x):
    return {}["missing"] * x

def below(x):
    return x[1] < x[0]

def rarely_broken(x):
    return x if x.size < 100 else x.missing

def interrupts(x):
    raise KeyboardInterrupt
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "neighbour.py").write_text("POWER = 2")


def result_of(cli, *words):
    outcome = cli("integrate", *words, "--json", "--seed", "1", "-n", "2^16")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize(
    ("words", "truth"),
    [
        (["4*sqrt(1-x^2)", "x=0:1"], math.pi),
        (["-x^2", "x=0:1"], -1 / 3),
        (["-x", "x=-1:0"], 1 / 2),
        (["−x", "x=−π:0"], math.pi**2 / 2),
        (["exp(-x^2)", "x=-inf:inf"], math.sqrt(math.pi)),
        (["exp(-x)", "x=∞:0"], -1),
        (["sin(x)", "x=0:pi/2"], 1),
        (["x*y", "x=0:1", "y=0:x"], 1 / 8),
        (["z", "y=0:1", "x=y:1", "z=0:x-y"], 1 / 24),
        (["x", "--rng", "sfc64", "x=0:1", "--replicates", "8", "y=0:2"], 1),
        (["3", "x=0:2"], 6),
        (["x^a", "a=3", "x=0:a"], 81 / 4),
        (["1", "x=-1:1", "y=-1:1", "--where", "x^2+y^2<=1"], math.pi),
        (["x", "x=0:1", "--where", "-x<-1/2"], 3 / 8),
        (["-1000-x", "x=0:1", "--log"], -1000.458675145),
        (["quarter-circle"], math.pi),
        (["Dome(dim=3)"], 0.3084251375),
        (["square", "x=0:3"], 9),
        (["cut-exponential", "--sampler", "metropolis(step=0.5)"], 1.552223351),
        (["model.py:f", "x=0:1", "y=0:1", "--n-jobs", "2"], 1 / 6),
        (["model.py:f", "x=0:1", "y=0:1", "--args", "3"], 1 / 2),
        (["1", "x=0:1", "y=0:1", "--where", "model.py:below"], 1 / 2),
        (["x*y", "x=0:1", "y=0:x", "--n-jobs", "2", "--sampler", "kronecker"], 1 / 8),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_integrals_come_out_right(cli, words, truth):
    result = result_of(cli, *words)
    assert abs(result["value"] - truth) <= 5 * result["stderr"] + 1e-9
    assert result["stderr"] < min(abs(truth) / 25, 0.05)


def test_flags_mean_what_the_keywords_do(cli):
    typed = result_of(
        cli, "x^2", "x=0:1", "--sampler", "uniform", "--rng", "randu", "--rtol", "0.1"
    )
    options = {"sampler": "uniform", "rng": "randu", "rtol": 0.1, "n": 2**16, "seed": 1}
    assert typed == ulam.integrate(lambda x: x**2, (0, 1), **options).to_dict()


def test_the_saved_result_is_the_printed_one(cli):
    outcome = cli("integrate", "[x, 1j*x]", "x=0:1", "-n1e4", "--save", "result.json")
    assert outcome.out == f"{ulam.load('result.json')}\n"


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_warning_shows_once(cli, flags):
    outcome = cli("integrate", "model.py:slow", "x=0:1", "-n", "1000", *flags)
    assert outcome.status == 0
    assert (outcome.out + outcome.err).count("slow_integrand") == 1


@pytest.mark.usefixtures("model")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["2x", "x=0:1"], "2*x"),
        (["x*y", "x=0:1"], "'y' has no bounds"),
        (["x^2"], "'x' has no bounds"),
        (["sqrt(x)"], "'x' has no bounds"),
        (["2"], "no bounds"),
        (["x", "x=0:0,5"], "decimal comma"),
        (["x", "x=0,1"], "x=LOW:HIGH"),
        (["x", "x=0..1"], "x=LOW:HIGH"),
        (["x", "x=1"], "x=LOW:HIGH"),
        (["x", "x=0:[1, 2]"], "one number"),
        (["square", "--where", "x<1/2"], "give their ranges"),
        (["floor(1j)", "x=0:1"], "floor(1j) is undefined"),
        (["x", "x=0:"], "NAME=LOW:HIGH"),
        (["x", "+", "1", "x=0:1"], "needs quotes"),
        (["x", "x=0:1", "x=0:2"], "x is given twice"),
        (["x", "x=0:y", "y=0:1"], "y must be given before"),
        (["x", "x=0:x"], "earlier variables"),
        (["x", "2x=0:1"], "cannot name a variable"),
        (["x", "x=0:1", "--where", "x"], "needs a condition"),
        (["ln(x-2)", "x=0:1"], "nan at x ="),
        (["x", "x=0:1", "-n", "2.5"], "'2.5' is not a whole number"),
        (["x", "x=0:1", "-n", "0"], "n must be"),
        (["x", "x=0:1", "--seed", "-1"], "seed must be 0 or more"),
        (["x", "x=0:1", "--sampler", "sobel"], "'sobol'"),
        (["x", "x=0:1", "--sampler", "sobol(order=open('made', 'w'))"], "not a literal"),
        (["x", "x=0:1", "--args", "2"], "a=2"),
        (["x", "x=0:1", "--save", "nowhere/result.json"], "nowhere"),
        (["quater-circle"], "did you mean 'quarter-circle'"),
        (["dome(dims=3)"], "dim=2"),
        (["missing.py:f", "x=0:1"], "no file missing.py"),
        (["model.py:g", "x=0:1"], "model.py:f or model.py:slow"),
        (["model.py", "x=0:1"], "needs a name"),
        (["model.py:f"], "no bounds"),
        (["model.py:broken", "x=0:1"], "KeyError: 'missing'"),
        (["model.py:broken", "x=0:1"], "model.py, line 18"),
        (
            ["model.py:rarely_broken", "x=0:1", "--sampler=uniform", "--n-jobs=2"],
            "in rarely_broken",
        ),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_errors_are_named_and_exit_non_zero(cli, words, message):
    outcome = cli("integrate", *words)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert "Traceback" not in outcome.err
    assert not Path("made").exists()


@pytest.mark.usefixtures("model")
def test_ctrl_c_exits_quietly(cli):
    outcome = cli("integrate", "model.py:interrupts", "x=0:1")
    assert outcome.status == 130
    assert outcome.err.startswith("ulam: interrupted")


def test_pictures_are_written(cli):
    outcome = cli("integrate", "square", "-n", "1e4", "--plot", "a.png", "--report", "a.html")
    assert outcome.status == 0, outcome.err
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "square" in Path("a.html").read_text(encoding="utf-8")


def test_version_and_help(cli):
    status, version, _ = cli("--version")
    assert status == 0 and version.startswith(f"ulam {ulam.__version__} (kernels: ")
    for command in ("integrate", "compare", "show", "audit", "stream", "plugins", "check"):
        assert command in cli().out
        assert cli(command, "-h").out.startswith(f"usage: ulam {command}")
    assert cli("integrat").status == 2


def test_a_real_process_on_a_terminal_with_no_unicode():
    command = [sys.executable, "-m", "ulam", "integrate", "x", "x=0:2", "--sampler", "uniform"]
    out = subprocess.check_output(
        command, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii:surrogateescape"}
    )
    assert float(out.split()[0]) == pytest.approx(2, abs=0.01)
