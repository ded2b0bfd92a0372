"""A result's record of what made it."""

from typing import Any

from ulam._kernels import kernels
from ulam._util.version import __version__
from ulam.registry.names import origin


def describe_component(kind: str, spec: object, made: object) -> dict[str, Any]:
    """The name, package and version behind the user's `spec`, and the settings of its object."""
    return origin(kind, spec) | {"settings": repr(made)}


def describe_kernels() -> dict[str, Any]:
    return {
        "name": kernels.family,
        "package": "ulam",
        "version": __version__,
        "settings": kernels.name,
    }


def describe_method(
    sampler_spec: object, sampler: object, adapted: object, rng_spec: object, rng: object
) -> dict[str, Any]:
    return {
        "sampler": describe_component("sampler", sampler_spec, sampler) | {"chosen": repr(adapted)},
        "rng": describe_component("rng", rng_spec, rng),
        "kernels": describe_kernels(),
    }
