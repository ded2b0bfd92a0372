"""The package's shape: imports point one way, and the public names are the documented ones."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import ulam

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "ulam"
LAYERS = [
    "_util",
    "_kernels",
    "stats",
    "random",
    "targets",
    "core",
    "registry",
    "transforms",
    "samplers rngs integrands",
    "execution",
    "results",
    "integration",
    "simulation",
    "studies inference rng_audit",
    "loading",
    "report",
    "cli",
    "testing",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def folders_imported_by(folder):
    return {
        (str(path.relative_to(SOURCE)), (name + ".").split(".")[1])
        for path in (SOURCE / folder).rglob("*.py")
        for name in imports(path)
        if name.split(".")[0] == "ulam"
    }


def test_every_folder_has_a_layer_and_hides_no_public_name():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(RANK)
    assert not set(RANK) & set(ulam.__all__)


@pytest.mark.parametrize("folder", RANK)
def test_imports_point_to_earlier_layers_only(folder):
    wrong = {
        (path, other)
        for path, other in folders_imported_by(folder)
        if other != folder and RANK.get(other, len(LAYERS)) >= RANK[folder]
    }
    assert not wrong


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and for type checkers count too."""
    graph = {
        module: {name if name in MODULES else name.rpartition(".")[0] for name in imports(path)}
        for module, path in MODULES.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("ulam.core.sampler") < order.index("ulam.integration.integrate")


@pytest.mark.parametrize("folder", ["execution", "integration", "simulation"])
def test_runs_know_no_particular_sampler_or_generator(folder):
    assert not {other for _, other in folders_imported_by(folder)} & {"samplers", "rngs"}


def test_built_in_samplers_use_no_private_part_of_a_target():
    for path in (SOURCE / "samplers").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.findall(r"\b(?:target|proposal|source|pilot)\._\w+", text), path


@pytest.mark.parametrize("kernel", [ulam.Metropolis, ulam.Gibbs, ulam.Tempering])
def test_built_in_kernels_use_no_private_part_of_the_driver(kernel):
    text = MODULES[kernel.__module__].read_text(encoding="utf-8")
    assert not set(re.findall(r"\b_[a-z]\w*", text)) & set(vars(ulam.ChainSampler))
    assert not re.findall(r"\b(?:chains|warmup)\._\w+", text)


def test_plugins_use_only_the_public_api():
    for path in ROOT.glob("plugins/*/src/**/*.py"):
        names = [name.split(".") for name in imports(path)]
        used = {name[1] for name in names if name[0] == "ulam" and len(name) > 1}
        used |= set(re.findall(r"\bulam\.(\w+)", path.read_text(encoding="utf-8")))
        assert used <= set(dir(ulam)), path


def test_public_names_load_and_are_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in dir(ulam):
        assert getattr(ulam, name).__doc__, name
        assert re.search(rf"`(ulam\.)?{name}\b", page), name
