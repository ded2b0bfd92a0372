"""The hooks through which built-ins and plugins register. Each returns `{name: item}`."""

from collections.abc import Mapping

import pluggy

hookspec = pluggy.HookspecMarker("ulam")
hookimpl = pluggy.HookimplMarker("ulam")


@hookspec
def ulam_samplers() -> Mapping[str, object] | None:
    """`Sampler` classes or objects by name."""


@hookspec
def ulam_rngs() -> Mapping[str, object] | None:
    """`RNG` classes or objects, or NumPy `BitGenerator` classes, by name."""


@hookspec
def ulam_integrands() -> Mapping[str, object] | None:
    """`Integrand` classes or objects by name."""


@hookspec
def ulam_transforms() -> Mapping[str, object] | None:
    """`Transform` classes or objects by name."""


@hookspec
def ulam_audit_tests() -> Mapping[str, object] | None:
    """Tests for `ulam.audit` by name."""
