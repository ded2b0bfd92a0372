import io
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import ulam
from ulam.__main__ import main
from ulam.rng_audit import audit, auditor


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


@pytest.mark.parametrize(
    "rest", [["rando"], ["missing.csv"], ["--report", "no/such/folder/page.html"]]
)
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


def test_check_fails_only_for_a_generator_that_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for file, rng, n in [
        ("good", "pcg64", 10_000),
        ("few", "pcg64", 500),
        ("bad", "randu", 10_000),
    ]:
        np.savetxt(file, ulam.stream(rng, 1).uniform(n), "%.4f")
    assert main(["audit", "good", "few", "--check"]) == 0
    assert re.search(r"good +passed .*\nfew +inconclusive", capsys.readouterr().out)
    assert main(["audit", "good", "bad", "--check"]) == 1
    assert main(["audit", "bad", "few", "--report", "page.html"]) == 0
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("data:image/png") == 4


def test_an_endless_pipe_is_read_as_far_as_it_is_needed(monkeypatch, capsys):
    class Endless(io.RawIOBase):
        read = np.random.default_rng(1).bytes

    monkeypatch.setattr(audit, "_MOST_SUPPLIED", 20_000)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=Endless(), isatty=bool))
    assert main(["audit", "-", "--format", "uint32", "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)
    assert (result["outcome"], result["numbers"], result["bits"]) == ("passed", 20_000, 32)


@pytest.mark.parametrize(
    "spelling", ["lcg(16807, 0, 2**31 - 1, 1)", "lcg(7^5, 0, 2^31-1, 1)", "my.py:Mine"]
)
def test_a_generator_may_have_powers_or_come_from_a_file(
    spelling, tmp_path, monkeypatch, capsysbinary
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(
        auditor, "_registered_tests", lambda: {"first": lambda s: (0, s.uniform(1)[0])}
    )
    (tmp_path / "my.py").write_text("import ulam\nMine = ulam.LCG(16807, 0, 2147483647, 1)")

    def results(name):
        found = []
        compare = ["compare", "x", "x=0:1", "--samplers", "uniform", "-n", "100", "--rngs"]
        for words, pick in [
            (["stream", "-n", "5", name], bytes),
            (["audit", "--json", "--n-jobs", "1", name], lambda out: json.loads(out)[0]["tests"]),
            ([*compare, name, "--json"], lambda out: json.loads(out)["rows"][0]["value"]),
        ]:
            assert main([*words, "--seed", "1"]) == 0
            found.append(pick(capsysbinary.readouterr().out))
        return found

    assert results(spelling) == results("minstd(start=1)")
