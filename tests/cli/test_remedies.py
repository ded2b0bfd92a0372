"""What the command line advises can be typed on the command line."""

import ast
import json
import re
from pathlib import Path

import pytest

import ulam
from ulam.__main__ import COMMANDS
from ulam.cli.main import parse

ROOT = Path(__file__).parents[2]
OPTIONS = "sampler|rng|n|replicates|rtol|atol|seed|n_jobs|args|vectorized|log|where|checkpoint"
PYTHON = re.compile(
    rf"(?<![\w(-])({OPTIONS})=(?!=)|\bn_jobs|(?i:raise|lower|larger) (n|replicates)\b"
    r"|\bulam\.[a-z]|np\.inf|lambda|joblib\.|interval\(\)|(?:use|call) expect\b"
)
MODEL = """
import math
import numpy as np
import scipy.stats as st
import ulam

def slow(x):
    return math.sqrt(x)

def noisy(x):
    return x + np.random.normal(size=x.shape)

def of_two(x, y):
    return x * y

class Copies(ulam.Sampler):
    def draw(self, target, n, stream):
        yield target.draw(n, ulam.stream("pcg64", 0))

class Average(ulam.Integrand):
    def __init__(self, f, target):
        self._f, self.target = f, target

    def __call__(self, x):
        return self._f(x)

class Wrong(st.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x

    def _ppf(self, u):
        return u

wrong = Average(lambda x: x, Wrong(a=0, b=1)())
tiny = Average(np.log, st.gamma(0.01))
two_modes = Average(np.sin, ulam.Density(lambda x: -1e3 * (x * x - 1) ** 2, (-2, 2)))
short = ulam.Importance(st.uniform(0, 0.5))
aimed = ulam.Importance(st.powerlaw(0.15))
"""
WARNINGS = [
    ("heavy_tail", "integrate t^-0.8 t=0:1 --sampler uniform"),
    ("heavy_tail", "integrate 1/x x=0:1"),
    ("heavy_tail", "compare t^-0.8 t=0:1 --samplers uniform,antithetic --n-jobs 2"),
    ("low_ess", "integrate exp(-1e7*(x-0.3)^2) x=0:1 --sampler uniform"),
    ("no_hits", "integrate x<1e-12 x=0:1 --sampler uniform"),
    ("support", "integrate x x=0:1 --sampler model.py:short"),
    ("not_converged", "integrate cut-normal --sampler metropolis(step=1e-4,tune=False)"),
    ("not_converged", "integrate model.py:two_modes --sampler gibbs"),
    ("rng_period", "integrate x x=0:1 --sampler uniform --rng lcg(5,1,1024)"),
    ("replicates_disagree", "integrate x x=0:1 --sampler model.py:Copies"),
    ("outside_randomness", "integrate model.py:noisy x=0:1"),
    ("distribution_mismatch", "integrate model.py:wrong"),
    ("beyond_floats", "integrate model.py:tiny"),
    ("too_few_replicates", "integrate x x=0:1 --sampler sobol --replicates 1"),
    ("tolerance_not_met", "integrate x x=0:1 --sampler uniform --rtol 1e-9"),
    ("tolerance_not_met", "integrate x x=0:1 --rtol 1e-19 -n 1e6"),
    ("slow_integrand", "integrate model.py:slow x=0:1"),
    ("overflow", "integrate exp(x)*exp(-x^2) x=0:inf"),
    ("generators_disagree", "compare x^2 x=0:1 --samplers uniform --rngs pcg64 lcg(5,1,8)"),
    ("cell_failed", "compare x x=0:1 --samplers uniform metropolis"),
]
# These come from functions and options that have no command.
PYTHON_ONLY = {
    *("poor_fit", "unbounded_parameter", "control_mismatch", "replicates_failed"),
    *("beyond_sample", "not_linear", "function_warned"),
}
# The text of these is read by test_no_message_spells_an_option_itself, or by test_show.py.
NOT_PROVOKED = {"divergences", "unfinished"}
ERRORS = [
    "integrate ln(t-0.5) t=0:1",
    "integrate x x=0:1 -n 0",
    "integrate x x=0:1 -n 1e30",
    "integrate x x=0:1 -n 4 --replicates 8",
    "integrate x x=0:1 --rtol 0",
    "integrate x x=0:1 --n-jobs 0",
    "integrate x x=1:0 --log",
    "integrate 1j*x x=0:1 --log",
    "integrate 1e300 x=0:1e300",
    "integrate x x=-1e308:1e308",
    "integrate x x=0:1 --sampler metropolis",
    "integrate x x=0:1 --sampler sobol(order=x)",
    "integrate x x=0:1 --sampler model.py:slow",
    "integrate exp(-x) x=0:inf --sampler rejection",
    "integrate cut-normal --sampler metropolis(chains=1)",
    "integrate cut-normal --sampler metropolis -n 10",
    "integrate model.py:of_two x=0:1 y=0:1",
    "compare model.py:slow x=0:1 --param a=1,2",
]


@pytest.fixture
def run(cli):
    Path("model.py").write_text(MODEL)

    def run(line):
        command, *words = line.split()
        return cli(command, *words, "--seed", "1", *["-n", "2^13"] * ("-n" not in words))

    return run


def assert_in_flags(text, line):
    assert not PYTHON.search(text), text
    flags = parse(line.split(), COMMANDS).flags.values()
    assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text)) <= set(flags)


@pytest.mark.parametrize(("code", "line"), WARNINGS)
def test_a_warning_advises_flags_that_the_command_has(run, code, line):
    outcome = run(f"{line} --json")
    result = json.loads(outcome.out)
    cells = [cell["result"] for cell in result.get("cells", ()) if cell["result"]]
    found = [warning for each in [result, *cells] for warning in each["warnings"]]
    assert code in {warning["code"] for warning in found}
    assert_in_flags(" ".join([outcome.err, *(warning["message"] for warning in found)]), line)


def test_every_documented_warning_is_among_those():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    tables = re.findall(r"(?m)^\| Code .*\n((?:\|.*\n)+)", page)
    documented = set(re.findall(r"(?m)^\| `(\w+)`", "".join(tables)))
    assert "heavy_tail" in documented
    assert documented <= {code for code, _ in WARNINGS} | PYTHON_ONLY | NOT_PROVOKED


@pytest.mark.parametrize("line", ERRORS)
def test_an_error_advises_flags_that_the_command_has(run, line):
    outcome = run(line)
    assert outcome.status == 2
    assert_in_flags(outcome.err, line)


def test_the_advice_can_be_followed_and_python_keeps_its_own(run):
    advice = run("integrate t^-0.8 t=0:1 --sampler uniform").out
    assert "near t = " in advice and "--sampler auto with a larger -n" in advice
    for sampler in ("auto", "model.py:aimed"):
        cured = json.loads(run(f"integrate t^-0.8 t=0:1 --sampler {sampler} --json").out)
        assert cured["reliable"] and cured["value"] == pytest.approx(5, rel=0.02)
    assert "--no-vectorized" in run("integrate model.py:slow x=0:1").out
    assert "warning" not in run("integrate model.py:slow x=0:1 --no-vectorized").out
    with pytest.warns(ulam.UlamWarning, match='near x = .* sampler="auto" with a larger n,'):
        ulam.integrate(lambda t: t**-0.8, (0, 1), sampler="uniform", n=2**13, seed=1)


# The modules that `ulam integrate` and `ulam compare` run, less those that only Python reaches.
REACHED = "core execution integration random registry samplers transforms rngs integrands"
REACHED_TOO = "results/agreement targets/calling targets/function studies/compare studies/grid"
UNREACHED = {"integration/sample", "integration/probability", "random/bridge", "registry/discovery"}
# The starts of texts that are no advice, or that no command can provoke.
EXCUSED = (
    "controls are subtracted",
    "seed must be an int",
    "the kind must be one of",
    "this sampler adapts to an integrand",
    ", or threads with",
)


def texts_in(node):
    """Its sentences, but for docstrings and what is given to `by_caller` as `python=`."""
    if isinstance(node, ast.keyword) and node.arg == "python":
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_no_message_spells_an_option_itself():
    """A message takes an option's spelling from `ulam._util.caller`."""
    source, found = ROOT / "src/ulam", []
    for path in source.rglob("*.py"):
        name = path.relative_to(source).with_suffix("").as_posix()
        is_reached = name.partition("/")[0] in REACHED.split() or name in REACHED_TOO.split()
        if is_reached and name not in UNREACHED:
            for text in texts_in(ast.parse(path.read_text(encoding="utf-8"))):
                if text.count(" ") > 1 and PYTHON.search(text) and not text.startswith(EXCUSED):
                    found.append((name, text))
    assert not found
