import json
import shlex
import socket

import pytest

import ulam
from ulam.__main__ import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(["compare", *shlex.split(line)]), *capsys.readouterr())


def test_the_grid_the_table_and_the_files(run, tmp_path):
    pytest.importorskip("matplotlib")
    status, out, err = run(
        '"4*sqrt(1-x^2)" x=0:1 --samplers "uniform,hit-or-miss(height=4)" --rngs pcg64 lcg '
        "-n 1e3,1e5 --exact pi --seed 1 --csv s.csv --save s.json --plot s.svg --report s.html"
    )
    study = ulam.load("s.json")
    assert (status, out) == (0, f"{study}\n") and "disagree" not in err and len(study) == 8
    assert "disagree significantly" in out and "coverage" in out
    assert (tmp_path / "s.csv").read_bytes().decode() == study.to_csv()
    assert "<svg" in (tmp_path / "s.svg").read_text(encoding="utf-8")
    assert "<h1>4*sqrt(1-x^2) x=0:1</h1>" in (tmp_path / "s.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("function", ['"exp(-a*x)"', "decay_model.py:f"])
def test_parameters_reach_the_function_and_the_exact_value(run, tmp_path, function):
    (tmp_path / "decay_model.py").write_text("import numpy\nf = lambda x, a: numpy.exp(-a * x)")
    line = '--param a=-1,pi --exact "(1-exp(-a))/a" --sampler uniform -n 4e3 --seed 1 --json'
    rows = json.loads(run(f"{function} x=0:1 {line}")[1])["rows"]
    assert [row["value"] for row in rows] == pytest.approx([1.71828, 0.30455], abs=0.03)
    assert all(abs(row["z"]) < 4.5 for row in rows)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--samplers sobel", "did you mean 'sobol'"),
        ("--param a", "NAME=VALUES"),
        ("--param x=1,2", "parameter x also appears"),
        ("--csv absent/s.csv", "cannot write absent/s.csv"),
        ("--plot s.doc", "end the name with .png"),
    ],
)
def test_faults_show_before_the_work(run, flags, message):
    status, out, err = run(f"x x=0:1 -n 1e12 {flags}")
    assert (status, out) == (2, "") and message in err


def test_a_scheduler_that_does_not_answer(run, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ulam.cli.outputs._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, err = run(f"x x=0:1 --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 2 and "no Dask scheduler answers" in err
