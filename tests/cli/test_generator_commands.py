import json
import subprocess
import sys

import numpy as np
import pytest

import ulam
from ulam.__main__ import main
from ulam.rng_audit import auditor


@pytest.fixture(autouse=True)
def few_trials(monkeypatch):
    monkeypatch.setattr(auditor, "_GROUPS", 4)


def test_audit_prints_verdicts_and_writes_a_page(tmp_path, capsys):
    page = tmp_path / "audit.html"
    argv = [
        "audit",
        "randu",
        "lcg(6, 1, 64)",
        "--seed",
        "1",
        "--n-jobs",
        "1",
        "--report",
        str(page),
    ]
    assert main(argv) == 0
    printed = capsys.readouterr().out
    assert "randu FAILED" in printed
    assert "stuck on the value" in printed
    assert page.read_text(encoding="utf-8").count("data:image/png") == 1 + 4 + 2 + 2


def test_audit_as_json(capsys):
    assert main(["audit", "sfc64", "--seed", "1", "--n-jobs", "1", "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)
    assert (result["name"], result["passed"], result["seed"]) == ("sfc64", True, 1)


@pytest.mark.parametrize("rest", [["rando"], ["--report", "no/such/folder/page.html"]])
def test_audit_checks_its_arguments_before_the_work(rest, capsys):
    assert main(["audit", "pcg64", *rest]) != 0
    printed = capsys.readouterr()
    assert printed.out == ""
    assert rest[-1] in printed.err


def test_stream_writes_the_leading_bits(capsysbinary):
    assert main(["stream", "randu(start=1)", "-n", "2e4"]) == 0
    states = np.frombuffer(capsysbinary.readouterr().out, "<u4") >> 1
    assert (len(states), states[0], states[9999]) == (20_000, 65539, 1623524161)


def test_stream_ends_quietly_when_the_pipe_closes():
    command = [sys.executable, "-m", "ulam", "stream", "pcg64", "--seed", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        words = np.frombuffer(process.stdout.read(40), "<u4")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert np.array_equal(words, np.floor(ulam.stream("pcg64", 1).uniform(10) * 2**32))
