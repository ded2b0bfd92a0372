"""From the `params` of `simulate` to its conditions."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam._util.validation import brief, require_within_limit
from ulam.execution.definition import definition_of
from ulam.studies.grid import label_of, listed

_MOST_CONDITIONS = 10**5


@dataclass(frozen=True)
class Condition:
    """One choice of parameters.

    Attributes:
        labels: the values as they appear in the table.
        identity: tells the values themselves from others, as labels may not.
    """

    values: dict[str, Any]
    labels: dict[str, Any]
    identity: str

    @property
    def seed_labels(self) -> list[tuple[str, Any]]:
        """The same whatever the order of the parameters, and for 2 as for 2.0."""
        return [
            (name, int(label) if isinstance(label, float) and label.is_integer() else label)
            for name, label in sorted(self.labels.items())
        ]


def conditions_of(params: Any) -> list[Condition]:
    conditions: dict[str, Condition] = {}
    # For each parameter and label, the different values that have it.
    holders: dict[tuple[str, str], list[str]] = {}
    identities: dict[int, str] = {}
    for choice in _choices(params):
        labels, parts = {}, []
        for name, (label, value) in choice.items():
            if not isinstance(name, str):
                raise UlamTypeError(f"a parameter's name must be a string, not {brief(name)}")
            if id(value) not in identities:
                identities[id(value)] = _identity(value)
            own, others = identities[id(value)], holders.setdefault((name, repr(label)), [])
            if own not in others:
                others.append(own)
            labels[name] = label if others[0] == own else f"{label} #{others.index(own) + 1}"
            parts.append((name, ascii(labels[name]), own))
        identity = _digest(sorted(parts))
        if identity in conditions:
            raise UlamValueError(
                f"params has the condition {brief(labels)} twice; for more of it, raise replicates"
            )
        values = {name: value for name, (_, value) in choice.items()}
        conditions[identity] = Condition(values, labels, identity)
    return list(conditions.values())


def _choices(params: Any) -> list[dict[Any, tuple[Any, Any]]]:
    """For each condition, each parameter's label and value."""
    if params is None or isinstance(params, Mapping):
        axes = {name: _axis(name, values) for name, values in (params or {}).items()}
        require_within_limit(
            "the number of conditions", prod(map(len, axes.values())), _MOST_CONDITIONS
        )
        return [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]
    rows = listed(
        "params",
        params.to_dict("records") if hasattr(params, "iloc") and params.ndim == 2 else params,
    )
    if not all(isinstance(row, Mapping) for row in rows):
        raise UlamTypeError(
            'params must be a dict of lists, as {"n": [5, 20]}, a list of dicts or a DataFrame, '
            f"not {brief(params)}"
        )
    return [{name: (label_of(value), value) for name, value in row.items()} for row in rows]


def _axis(name: Any, given: Any) -> list[tuple[Any, Any]]:
    values = listed(f"params[{name!r}]", given.values() if isinstance(given, Mapping) else given)
    labels = given if isinstance(given, Mapping) else values
    return list(zip(map(label_of, labels), values, strict=True))


def _identity(value: Any) -> str:
    is_plain = isinstance(value, str) or not isinstance(label_of(value), str)
    return ascii(label_of(value)) if is_plain else _digest(sorted(definition_of(value).items()))


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:20]
