"""From the arguments of `compare` to the axes of its grid."""

import hashlib
import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ulam import registry
from ulam._util.caller import option
from ulam._util.component import describe
from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.core.integrand import Integrand
from ulam.random.seeding import Seed
from ulam.registry import specs
from ulam.registry.streams import resolve_streams


@dataclass(frozen=True)
class Case:
    """The problem at one choice of parameters. `labels` holds those as plain values."""

    f: Any
    args: tuple[Any, ...]
    exact: Any
    labels: dict[str, Any]


def listed(name: str, given: Any) -> list[Any]:
    """One value or several, as a list that is not empty."""
    if isinstance(given, set | frozenset):
        return listed(name, sorted(given, key=describe))
    if isinstance(given, np.ndarray):
        given = given.tolist() if given.ndim < 2 else list(given)
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise UlamValueError(f"{name} is empty; give at least one, or leave it out")
    return values


def labelled(kind: str, given: Any) -> dict[str, Any]:
    """Samplers or generators as objects, each under a label of its own."""
    choices = listed(f"{kind}s", given.values() if isinstance(given, Mapping) else given)
    names = given if isinstance(given, Mapping) else [None] * len(choices)
    objects: dict[str, Any] = {}
    for name, spec in zip(names, choices, strict=True):
        if kind == "rng" and isinstance(spec, np.random.Generator | np.random.BitGenerator):
            spec = type(getattr(spec, "bit_generator", spec))
        made = registry.resolve(kind, spec)
        if name is None:
            name = spec.strip() if isinstance(spec, str) else describe(spec)
        label = base = str(name)
        number = 1
        while label in objects:
            number += 1
            label = f"{base} #{number}"
        objects[label] = made
    return objects


def lent_seed(rngs: Any) -> Seed:
    """The seed that the first NumPy generator among `rngs` supplies, as it does in `integrate`."""
    choices = rngs.values() if isinstance(rngs, Mapping) else rngs
    for spec in choices if isinstance(choices, Collection) else [choices]:
        if isinstance(spec, np.random.Generator | np.random.BitGenerator):
            return resolve_streams(spec, None).seed
    return None


def cases_of(f: Any, own_target: bool, params: Any, args: Any, exact: Any) -> list[Case]:
    """A case for each combination of `params`, and for each tuple in a list of `args`."""
    params = {} if params is None else params
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise UlamTypeError(f'params must map names to values, as {{"a": [1, 2]}}, not {params!r}')
    swept = isinstance(args, list) and bool(args) and all(isinstance(a, tuple) for a in args)
    all_args = args if swept else [args if isinstance(args, tuple) else (args,)]
    axes = [listed(f"params[{name!r}]", values) for name, values in params.items()]
    cases: list[Case] = []
    for each_args, *values in product(all_args, *axes):
        settings = dict(zip(params, values, strict=True))
        function = _configured(f, settings)
        if callable(exact):
            truth = exact(*each_args, **settings)
        else:
            is_own = exact is None and own_target and isinstance(function, Integrand)
            truth = function.exact if is_own else exact
        labels = ({"args": each_args} if swept else {}) | settings
        labels = {name: label_of(value) for name, value in labels.items()}
        if any(case.labels == labels for case in cases):
            last = list(labels)[-1]
            labels[last] = f"{labels[last]} #{len(cases) + 1}"
        cases.append(Case(function, each_args, checked_exact(truth), labels))
    return cases


def seed_for(root: np.random.SeedSequence, *settings: Any) -> int:
    """A cell's seed. It follows from its settings, so adding cells leaves the others unchanged."""
    state = root.generate_state(4).astype("<u4").tobytes()
    digest = hashlib.sha256(state + ascii(settings).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 11


def _configured(f: Any, settings: dict[str, Any]) -> Any:
    if isinstance(f, str) or (isinstance(f, type) and issubclass(f, Integrand)):
        if not settings:
            return registry.resolve("integrand", f)
        given = specs.settings_in(f) if isinstance(f, str) else specs.Settings([], {})
        maker = registry.lookup("integrand", f).item if isinstance(f, str) else f
        if isinstance(maker, Integrand):
            raise UlamTypeError(
                f"the integrand {f!r} takes no settings; leave {option('params')} out"
            )
        merged = specs.Settings(given.args, given.keywords | settings)
        return specs.build(f"the integrand {describe(f)}", maker, merged)
    if not callable(f):
        raise UlamTypeError(f"the integrand must be a function or a registered name, not {f!r}")
    if not settings:
        return f
    try:
        inspect.signature(f).bind_partial(None, **settings)
    except TypeError as error:
        raise UlamTypeError(
            f"the integrand cannot take {option('params')} ({error}); write it as "
            f"f(x, {', '.join(settings)}), or give an Integrand as its class or name"
        ) from None
    except ValueError:  # Some compiled functions have no signature.
        pass
    return partial(f, **settings)


def label_of(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | complex | str | None) else describe(value)


def checked_exact(exact: Any) -> Any:
    if exact is None:
        return None
    if isinstance(exact, Mapping):
        return {key: checked_exact(each) for key, each in exact.items() if each is not None}
    try:
        array = np.asarray(exact)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.array("")
    if array.dtype.kind not in "biufc" or np.isnan(array).any():
        raise UlamValueError(
            f"exact must be a number, an array, a dict of those or a function of the parameters, "
            f"not {exact!r}"
        )
    array = array.astype(complex if array.dtype.kind == "c" else float)
    return array if array.ndim else array.item()
