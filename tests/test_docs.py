"""Every example in the documentation runs.

A page's blocks run in order, in one namespace and one empty folder:

- a `python` block is run, unless its first line is a comment with a file's path: then it is
  written there, as a `toml` block may be too;
- in a `console` block, `$ ulam ...` is run and must succeed, or must print the `ulam: error` that
  follows it. `$ pip install ./folder` and `$ pytest ...` work on the files that the page wrote;
- in a `sh` block, `ulam ...` must be a command line that parses.

An example may give a warning only if it, or a paragraph or block next to it, names the code. A
`text` block right after a `python` block is its output, whose estimates must agree with the run's.
"""

import argparse
import importlib
import math
import os
import re
import shlex
import subprocess
import sys
import textwrap
import tomllib
import warnings
from pathlib import Path

import pytest
from plugin_fixtures import cli, install  # noqa: F401

from ulam import UlamWarning, registry
from ulam.__main__ import COMMANDS
from ulam.cli.formula.vocabulary import FUNCTIONS
from ulam.cli.main import parse
from ulam.registry import discovery, names

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")])
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
ESTIMATE = re.compile(r"(-?[\d.]+(?:e[-+]\d+)?) ± ([\d.]+(?:e[-+]\d+)?)")
PRINTED_WARNING = re.compile(r"^(?:ulam: )?warning:? (\w+)", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def read(page):
    return page.read_text(encoding="utf-8")


def words_of(line):
    """The words of a command, up to any pipe or redirection, and whether there was one."""
    words = shlex.split(line, comments=True)
    end = next((at for at, word in enumerate(words) if word in ("|", ">", "&")), None)
    return words[:end], end is not None


def pretend_to_install(folder):
    """What pip would do, without the network that it needs to fetch a build backend."""
    project = tomllib.loads(read(folder / "pyproject.toml"))["project"]
    name, version = project["name"], project["version"]
    module = name.replace("-", "_")
    assert (folder / "src" / module).is_dir()
    info = folder / "src" / f"{module}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    points = [f"{key} = {value}" for key, value in project["entry-points"]["ulam"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[ulam]", *points]))
    sys.path.insert(0, str(info.parent.resolve()))
    discovery.plugins.cache_clear()


def run_console(block, cli):  # noqa: F811
    """Gives what the commands printed."""
    printed = ""
    for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        (program, *words), is_piped = words_of(line)
        if program == "ulam" and (is_piped or "--scheduler" in words):
            parse(words, COMMANDS)
        elif program == "ulam":
            # A command is a process of its own, which knows nothing that the page registered.
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(names, "_local", {})
                patch.setattr(names, "_tables", {})
                outcome = cli(*words)
            printed += outcome.out + outcome.err
            if shown.startswith("ulam: error"):
                assert outcome.err == shown
            else:
                assert outcome.status == 0, f"{line}\n{outcome.out}{outcome.err}"
        elif program == "pip" and Path(words[-1], "pyproject.toml").exists():
            pretend_to_install(Path(words[-1]))
        elif program == "pytest" and words and Path(words[-1]).exists():
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            subprocess.run([sys.executable, "-m", "pytest", *words], env=environment, check=True)
    return printed


def with_neighbours(match):
    """A block, and the paragraph or block on each side of it."""
    before, after = match.string[: match.start()], match.string[match.end() :].lstrip("\n")
    following = block[0] if (block := BLOCK.match(after)) else after.partition("\n\n")[0]
    return before.rstrip().rpartition("\n\n")[2] + match[0] + following


def assert_estimates_agree(shown, printed):
    """Within their errors, since the digits differ between processors and versions."""
    for ours, theirs in zip(ESTIMATE.findall(shown), ESTIMATE.findall(printed), strict=True):
        value, error, other, other_error = map(float, (*ours, *theirs))
        assert abs(value - other) <= 5 * math.hypot(error, other_error), printed


def run_block(page, match, namespace, cli, capsys):  # noqa: F811
    """Gives what it printed."""
    language, block = match[2], textwrap.dedent(match[3])
    if file := re.match(r"# (\S+\.(?:py|toml))\n", block):
        Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
        Path(file[1]).write_text(block, encoding="utf-8")
    elif language == "python":
        # Blank lines in front make a traceback's line numbers those of the page.
        source = "\n" * match.string.count("\n", 0, match.start(3)) + block
        exec(compile(source, page, "exec"), namespace)
    elif language == "console":
        return run_console(block.replace("\\\n", ""), cli)
    elif language == "sh":
        for line in re.findall(r"^ulam (.*)", block.replace("\\\n", ""), re.MULTILINE):
            parse(words_of(line)[0], COMMANDS)
    return capsys.readouterr().out


@each_page
@pytest.mark.usefixtures("install")
def test_examples_run(page, cli, capsys):  # noqa: F811
    namespace = {"__name__": "__main__"}
    for match in BLOCK.finditer(read(page)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UlamWarning)
            warnings.filterwarnings("ignore", ".*is non-interactive")
            printed = run_block(page, match, namespace, cli, capsys)
        issued = [str(each.message) for each in caught if issubclass(each.category, UlamWarning)]
        codes = {text.partition(":")[0] for text in issued} | {*PRINTED_WARNING.findall(printed)}
        unsaid = {code for code in codes if code not in with_neighbours(match)}
        assert not unsaid, f"{match[3]}\n{printed}\n{issued}"
        shown = BLOCK.match(match.string[match.end() :].lstrip("\n"))
        if match[2] == "python" and shown and shown[2] == "text":
            assert_estimates_agree(shown[3], printed)
            assert set(PRINTED_WARNING.findall(shown[3])) <= codes
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!\w+://)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", read(page))
    ):
        linked = page.parent / path if path else page
        assert linked.exists(), f"there is no {path}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(linked), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path} has no heading for #{anchor}"


def test_the_command_line_page_names_every_flag_and_function():
    commands = argparse.ArgumentParser().add_subparsers()
    for module in COMMANDS.values():
        importlib.import_module(module).add_command(commands.add_parser)
    helps = " ".join(parser.format_usage() for parser in commands.choices.values())
    words = {*re.findall(r"--[a-z][\w-]*", helps), *(f for f in FUNCTIONS if f[:3] != "arc")}
    documented = re.findall(r"`([\w-]+)", read(ROOT / "docs/cli.md"))
    assert words - set(documented) == set()


def test_the_plugins_page_names_every_built_in_integrand():
    names = {
        entry.name for entry in registry.visible_entries("integrand") if entry.package == "ulam"
    }
    assert names - set(re.findall(r"`([\w-]+)", read(ROOT / "docs/plugins.md"))) == set()
