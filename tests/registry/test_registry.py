import functools
import importlib
import subprocess
import sys

import numpy as np
import pytest
from plugin_fixtures import offering

import ulam
from ulam import registry
from ulam.registry import discovery

pytestmark = pytest.mark.usefixtures("install")
LOCAL = {"package": "local", "version": None}


class Plain(ulam.Sampler):
    def __init__(self, a=None, b=None):
        self.a, self.b = a, b

    def draw(self, target, n, stream):
        yield target.draw(n, stream)


def errors():
    for kind in ("sampler", "rng", "integrand"):
        ulam.available(kind)
    return [error for plugin in discovery.plugins() for error in plugin.errors]


def test_every_built_in_and_bundled_plugin_loads():
    assert "gap" in " ".join(ulam.available("audit_test"))
    assert errors() == []
    assert {"uniform", "metropolis", "kronecker"} <= set(ulam.available("sampler"))


def test_a_lookup_imports_only_what_its_kind_needs():
    code = (
        "import sys, ulam; ulam.available('sampler'); ulam.available('rng');"
        "print([m for m in ('ulam.studies', 'ulam.integrands', 'scipy.stats', 'randomgen')"
        " if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_name_in_any_case_takes_literal_settings():
    assert ulam.register("sampler", "Mine")(Plain) is Plain
    made = registry.resolve("sampler", " MINE ([1, -2.5], b='Text') ")
    assert (type(made), made.a, made.b) == (Plain, [1, -2.5], "Text")


def test_objects_and_partials_can_be_registered():
    configured = Plain(a=1)
    ulam.register("sampler", "object")(configured)
    ulam.register("sampler", "preset")(functools.partial(Plain, a=2))
    assert registry.origin("sampler", configured) == {"name": "object", **LOCAL}
    assert registry.resolve("sampler", "object") is configured
    assert registry.resolve("sampler", "preset(b=3)").a == 2
    with pytest.raises(ulam.UlamError, match="takes no settings"):
        registry.resolve("sampler", "object(a=2)")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sobel", "did you mean 'sobol'"),
        ("ulam:sobel", "did you mean 'ulam:sobol'"),
        ("mine(a=open('x', 'w'))", r"open\('x', 'w'\) in .* is not a literal"),
        ("mine(a=fast)", "'quoted text'"),
        ("mine(**{'a': 1})", "not a literal"),
        ("mine(*[1])", "not a literal"),
        ("mine(a=9**9**9**9)", "not a literal"),
        ("mine(a=1, a=2)", "twice"),
        ("mine(a=1", "cannot read"),
        ("mine(1)(2)", "cannot read"),
        ("mine(" + "[" * 5000, "cannot read"),
        ("mine(c=1)", r"'c'.*its settings are \(a=None, b=None\)"),
        (42, "42 is no sampler"),
        (ulam.Sampler, "must define the method draw"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_spec_is_explained(spec, message):
    ulam.register("sampler", "mine")(Plain)
    with pytest.raises(ulam.UlamError, match=message):
        registry.resolve("sampler", spec)


def test_a_constructors_own_error_keeps_its_type():
    class Faulty(Plain):
        def __init__(self):
            len(3)

    with pytest.raises(TypeError, match="has no len") as caught:
        registry.resolve("sampler", Faulty)
    assert not isinstance(caught.value, ulam.UlamError)


@pytest.mark.parametrize(
    ("kind", "name", "item", "message"),
    [
        ("mine", "sampler", Plain, "kind must be"),
        ("sampler", "a(b)", Plain, "cannot be a name"),
        ("sampler", None, Plain, "must be text"),
        ("rng", "mine", Plain, "ulam.RNG"),
        ("integrand", "mine", np.sin, "ulam.Integrand"),
    ],
)
def test_a_bad_registration_fails_at_once(kind, name, item, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.register(kind, name)(item)


def test_running_a_cell_again_is_silent_and_the_new_class_wins():
    for _ in range(2):
        latest = ulam.register("sampler", "mine")(type("Mine", (Plain,), {}))
    assert type(registry.resolve("sampler", "mine")) is latest
    with pytest.warns(ulam.UlamWarning, match="now means Plain, in place of Mine"):
        ulam.register("sampler", "mine")(Plain)


def test_a_script_replaces_an_installed_name_with_one_warning():
    with pytest.warns(ulam.UlamWarning, match="'ulam:sobol'") as caught:
        ulam.register("sampler", "sobol")(Plain)
    assert caught[0].filename == __file__
    ulam.register("sampler", "sobol")(Plain)
    assert type(registry.resolve("sampler", "sobol")) is Plain
    assert type(registry.resolve("sampler", "ulam:sobol")).__name__ == "Sobol"


def test_a_name_that_two_packages_claim_must_be_qualified(install):
    install("first-pack", offering("twin", "only-first"))
    install("second-pack", offering("Twin"))
    with pytest.raises(ulam.UlamError, match="'first-pack:twin' or 'second-pack:twin'"):
        registry.resolve("sampler", "twin")
    assert type(registry.resolve("sampler", "second-pack:twin(2)")).__module__ == "second_pack"
    assert registry.origin("sampler", "only-first")["package"] == "first-pack"
    assert ulam.available("sampler").count("twin") == 1


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("import no_such_module", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('bye')", "SystemExit: bye"),
        ("def ulam_samplers(): return {}", "@ulam.hookimpl"),
        ("@ulam.hookimpl\ndef ulam_sampler(): return {}", "unknown hook 'ulam_sampler'"),
        ("@ulam.hookimpl\ndef ulam_samplers(extra): return {}", "extra"),
        ("@ulam.hookimpl\ndef ulam_samplers(): return 1 / 0", "ZeroDivisionError"),
        ("@ulam.hookimpl\ndef ulam_samplers(): return [1]", "must return"),
        ("@ulam.hookimpl\ndef ulam_samplers(): return {'x': int}", "int is no sampler"),
    ],
)
def test_a_broken_plugin_is_recorded_and_stops_nothing(install, source, error):
    install("broken-pack", source)
    install("sound-pack", offering("sound"))
    (recorded,) = errors()
    assert error in recorded
    assert ulam.integrate(lambda x: 2, (0, 1), sampler="sound", n=100).value == 2
    with pytest.raises(ulam.UlamError, match="broken-pack failed to load"):
        registry.resolve("sampler", "missing")


def test_malformed_entry_points_stop_nothing(install):
    install("stranger", "", entry_points="[console_scripts]\nno equals sign\n")
    install("garbled", "", entry_points="[ulam]\nno equals sign\n")
    (recorded,) = errors()
    assert "entry points cannot be read" in recorded
    assert "uniform" in ulam.available("sampler")


def test_an_entry_point_may_name_an_object_with_hooks(install):
    hooks = "class Hooks:\n    ulam_samplers = ulam.hookimpl(lambda self: {'held': Offered})"
    install("holder", offering() + hooks, entry_points="[ulam]\nmain = {module}:Hooks\n")
    assert registry.origin("sampler", "held")["package"] == "holder"


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_use_the_registry_while_it_is_imported(install, imported_first):
    early = "ulam.available('sampler')\n"
    late = "ulam.register('sampler', 'decorated')(Offered)\n"
    install("eager", early + offering("hooked", "decorated") + late)
    if imported_first:
        importlib.import_module("eager")
    for name in ("hooked", "decorated"):
        expected = {"name": name, "package": "eager", "version": "1.2.3"}
        assert registry.origin("sampler", registry.resolve("sampler", name)) == expected
    assert errors() == []


def test_the_environment_turns_discovery_off(install, monkeypatch):
    install("sound-pack", offering("sound"))
    monkeypatch.setenv("ULAM_NO_PLUGINS", "1")
    with pytest.raises(ulam.UlamError, match="ULAM_NO_PLUGINS"):
        registry.resolve("sampler", "sound")
    assert "uniform" in ulam.available("sampler")
    assert "sound_pack" not in sys.modules


def test_the_origin_of_a_class_or_an_object_is_found(install):
    install("sound-pack", offering("sound"))
    offered = importlib.import_module("sound_pack").Offered
    for spec in (offered, offered(2)):
        expected = {"name": "sound", "package": "sound-pack", "version": "1.2.3"}
        assert registry.origin("sampler", spec) == expected
    ours = {"package": "ulam", "version": ulam.__version__}
    assert registry.origin("rng", registry.resolve("rng", np.random.SFC64))["name"] == "sfc64"
    assert registry.origin("rng", ulam.LCG(5, 1, 16)) == {"name": "LCG", **ours}
    unnamed = type("Unnamed", (offered,), {"__module__": "__main__"})
    assert registry.origin("sampler", unnamed()) == {"name": "Unnamed", **LOCAL}
