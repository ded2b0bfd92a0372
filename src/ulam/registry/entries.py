"""The kinds of thing that have names, and what may be registered as each."""

import functools
import inspect
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.caller import own_sampler
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.core.integrand import Integrand
from ulam.core.sampler import Sampler
from ulam.core.transform import Transform
from ulam.random.rng import RNG, NumpyRNG

INTERFACES: dict[str, type] = {
    "sampler": Sampler,
    "rng": RNG,
    "integrand": Integrand,
    "transform": Transform,
    "audit_test": object,
}
LOCAL = "local"  # Stands for the package of whatever a script or notebook registers.


@dataclass(frozen=True, eq=False)
class Entry:
    """One claim to a name. `item` is a class, a `functools.partial` of one, or an object."""

    kind: str
    name: str
    item: Any
    package: str
    version: str | None

    @property
    def full_name(self) -> str:
        return f"{self.package}:{self.name}"

    @property
    def description(self) -> str:
        """The first line of the item's own docstring."""
        documented = class_of(self.item) if needs_building(self.item) else self.item
        if isinstance(documented, NumpyRNG):
            documented = documented.kind
        lines = (line.strip() for line in (documented.__doc__ or "").splitlines())
        # The docstring of a compiled class begins with its signature.
        prose = (line for line in lines if line and not re.fullmatch(r"\w+\(.*[,)]", line))
        return next(prose, "")

    def origin(self) -> dict[str, str | None]:
        return {"name": self.name, "package": self.package, "version": self.version}


def needs_building(item: object) -> bool:
    return isinstance(item, type) or (
        isinstance(item, functools.partial) and isinstance(item.func, type)
    )


def class_of(item: Any) -> type:
    """The class that `item` is, builds, or is an instance of."""
    found = item.func if isinstance(item, functools.partial) else item
    return found if isinstance(found, type) else type(item)


def is_bit_generator_class(item: object) -> bool:
    return isinstance(item, type) and issubclass(item, np.random.BitGenerator)


def check_kind(kind: object) -> None:
    if not isinstance(kind, str) or kind not in INTERFACES:
        raise UlamValueError(
            f"the kind must be one of {', '.join(map(repr, INTERFACES))}, not {kind!r}; "
            'it comes first, as in ulam.register("sampler", "mine")'
        )


def checked_name(name: object) -> str:
    """The name as it is stored: in lower case."""
    if not isinstance(name, str):
        raise UlamTypeError(f'a name must be text, such as "mine", not {name!r}')
    if not re.fullmatch(r"[^\s():,]+", name):
        raise UlamValueError(
            f"{name!r} cannot be a name; use one with no spaces, brackets, commas or colons"
        )
    return name.lower()


def check_item(kind: str, item: object, alternative: str = "") -> None:
    """Raise unless `item` is, or builds, something of this kind."""
    interface, found = INTERFACES[kind], class_of(item)
    if kind == "rng" and is_bit_generator_class(item):
        return
    if not issubclass(found, interface):
        others = ", or a NumPy BitGenerator class" * (kind == "rng")
        if kind == "sampler" and hasattr(item, "support"):
            importance = own_sampler("ulam.Importance(distribution)")
            alternative += f". To draw from a distribution, pass {importance}"
        raise UlamTypeError(
            f"{getattr(item, '__name__', None) or repr(item)} is no {kind}; it must be "
            f"a subclass or an instance of ulam.{interface.__name__}{others}{alternative}"
        )
    if inspect.isabstract(found):
        missing = ", ".join(sorted(getattr(found, "__abstractmethods__", ())))
        raise UlamTypeError(f"the {kind} {found.__name__} must define the method {missing}")
