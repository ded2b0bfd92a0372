"""The package's shape: imports point one way, and the public names are the documented ones."""

import ast
import re
from pathlib import Path

import pytest

import ulam

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "ulam"
LAYERS = [
    "core",
    "stats",
    "samplers rngs integrands",
    "engine",
    "studies",
    "report",
    "cli",
    "testing",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def parts_imported_by(folder):
    return {
        (str(path.relative_to(SOURCE)), (name + ".").split(".")[1])
        for path in (SOURCE / folder).rglob("*.py")
        for name in imports(path)
        if name.split(".")[0] == "ulam"
    }


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(RANK)


@pytest.mark.parametrize("folder", RANK)
def test_imports_point_to_earlier_layers_only(folder):
    wrong = {
        (path, part)
        for path, part in parts_imported_by(folder)
        if part != folder and RANK.get(part, len(LAYERS)) >= RANK[folder]
    }
    assert not wrong


def test_the_engine_knows_no_particular_sampler_or_generator():
    assert {part for _, part in parts_imported_by("engine")} <= {"core", "stats", "engine"}


def test_plugins_use_only_the_public_api():
    for path in ROOT.glob("plugins/*/src/**/*.py"):
        names = [name.split(".") for name in imports(path)]
        used = {name[1] for name in names if name[0] == "ulam" and len(name) > 1}
        used |= set(re.findall(r"\bulam\.(\w+)", path.read_text(encoding="utf-8")))
        assert used <= set(dir(ulam)), path


def test_public_names_load_are_typed_and_are_documented():
    typed = {name.rpartition(".")[2] for name in imports(SOURCE / "__init__.py")}
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in dir(ulam):
        assert getattr(ulam, name).__doc__, name
        assert name in typed
        assert re.search(rf"`(ulam\.)?{name}\b", page), name
