"""Fixtures for tests that register names, install plugins or run the command line."""

import functools
import sys
import textwrap
from typing import NamedTuple

import pytest

from ulam.__main__ import main
from ulam.registry import discovery, names


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Gives the test a registry of its own, and puts a package with a plugin on the path."""
    folder, modules = tmp_path / "site", []
    folder.mkdir()
    monkeypatch.setattr(sys, "path", [str(folder), *sys.path])
    monkeypatch.setattr(names, "_local", {})
    monkeypatch.setattr(names, "_tables", {})
    monkeypatch.setattr(discovery, "plugins", functools.cache(discovery.plugins.__wrapped__))

    def install(package, source, *, entry_points="[ulam]\nmain = {module}\n"):
        module = package.replace("-", "_")
        modules.append(module)
        (folder / f"{module}.py").write_text("import ulam\n" + textwrap.dedent(source))
        info = folder / f"{module}-1.2.3.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2.3\n")
        (info / "entry_points.txt").write_text(entry_points.format(module=module))

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def offering(*names):
    """The source of a plugin with a plain sampler under each name."""
    return f'''
class Offered(ulam.Sampler):
    """Plain points, from a plugin.

    More about them.
    """

    def __init__(self, scale=1):
        self.scale = scale

    def draw(self, target, n, stream):
        yield target.draw(n, stream).reweighted(self.scale)

@ulam.hookimpl
def ulam_samplers():
    return dict.fromkeys({names!r}, Offered)
'''


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `ulam` with the given words, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
