"""In IPython each warning shows once, and filters still work."""

import json
import subprocess
import sys

import pytest

CELLS = {
    "run()": 1,
    "run(2); None": 1,
    "result = run(3)": 1,
    "result": 1,
    "print(run(4))": 1,
    "print(f'{run(5):.2f}')": 1,
    "run(6), 1 / 0": 1,
    "with warnings.catch_warnings(action='ignore'): run(7)": 0,
    "with warnings.catch_warnings(record=True) as seen: run(8)\nprint(seen[0].message)": 1,
    "with warnings.catch_warnings(action='error'): run(9)": 1,
}
# A shell changes the whole process, so it gets one of its own.
SCRIPT = """
import contextlib, io, json, sys, warnings
import ulam
from IPython.core.interactiveshell import InteractiveShell

def run(k=1):
    return ulam.replicate(lambda stream: False, 100 + k, seed=1)

shell = InteractiveShell.instance(user_ns={"run": run, "warnings": warnings})
counts = []
for cell in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        shell.run_cell(cell)
    counts.append(out.getvalue().count("no_hits"))
print(json.dumps(counts))
"""


def test_each_cell_shows_its_warning_once(tmp_path, monkeypatch):
    pytest.importorskip("IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    counts = json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, *CELLS]))
    assert dict(zip(CELLS, counts, strict=True)) == CELLS
