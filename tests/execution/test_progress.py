import io
import re
import sys
import time

import pytest

import ulam
from ulam.execution import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    return Terminal()


def slow_run(until=lambda: True, **options):
    def simulate(rng):
        deadline = time.monotonic() + 20
        while rng.index == 10 and not until() and time.monotonic() < deadline:
            time.sleep(0.02)
        time.sleep(0.01)
        return ulam.replicate(lambda inner: inner.uniform(), 2, seed=rng.index).value

    return ulam.replicate(simulate, 20, seed=1, n_jobs=1, **options)


def test_a_long_run_on_a_terminal_shows_rate_time_left_and_estimate(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    slow_run(lambda: "10/20" in terminal.getvalue())
    assert re.search(r"10/20  [\d.]+/s  \d+:\d\d left  0\.\d+ ± 0\.\d+", terminal.getvalue())
    assert "/2 " not in terminal.getvalue()


@pytest.mark.parametrize(("quiet", "option"), [(60, None), (0, False)])
def test_a_short_or_silenced_run_shows_nothing(terminal, monkeypatch, quiet, option):
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    slow_run(progress=option)
    assert terminal.getvalue() == ""


def test_a_pipe_gets_plain_lines_and_only_if_asked(capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    slow_run()
    assert capsys.readouterr() == ("", "")
    result = slow_run(progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "\x1b" not in err
    assert re.fullmatch(rf"ulam: 20/20 .* {result}", err.splitlines()[-1])


def test_a_reading_counts_points():
    reading = progress.Reading(4, 16, 0.002, 16 * 10**9, "[1 ± 2,\n 3 ± 4]")
    assert str(reading) == "4/16  2M points/s  1:40:00 left  [1 ± 2, 3 ± 4]"


def test_a_notebook_shows_a_bar_and_a_study_and_its_functions_reach_workers():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    cells = [
        "import os, time, ulam\ndef pid(rng):\n    time.sleep(0.05)\n    return os.getpid()",
        "pids = ulam.replicate(pid, 8, n_jobs=2, keep=True, progress=True).per_replicate\n"
        "assert os.getpid() not in pids",
        "ulam.compare(lambda x: x, (0, 1), samplers='uniform', n=100)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbclient.execute(notebook)
    (bar,), (table,) = (
        [output.data["text/html"] for output in cell.outputs if "data" in output]
        for cell in notebook.cells[1:]
    )
    assert bar.startswith('<progress value="8" max="8">') and "±" in bar
    assert "<table>" in table and "uniform" in table
