"""Values as valid JSON and back, bit for bit. Reading never unpickles or evaluates.

What JSON lacks is written as an object with one key that starts with `$`.
"""

import base64
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ulam._util.errors import ResultWarning, UlamTypeError, UlamValueError

T = TypeVar("T", bound=type)
STORABLE: dict[str, type] = {}
_STORED_NAMES: dict[type, tuple[str, dict[str, str]]] = {}
_NUMERIC_KINDS = "biufc"


def storable(name: str, /, **stored_as: str) -> Callable[[T], T]:
    """Allow a dataclass in checkpoints. `name` and its fields become part of the file format.

    Args:
        stored_as: for each field that files know by another name, that name.
    """

    def allow(kind: T) -> T:
        assert STORABLE.get(name, kind).__module__ == kind.__module__, f"{name} is taken"
        STORABLE[name] = kind
        names = (field.name for field in dataclasses.fields(kind))
        _STORED_NAMES[kind] = name, {field: stored_as.get(field, field) for field in names}
        return kind

    return allow


storable("Notice")(ResultWarning)


def encode(value: Any, *, readable: bool = False, other: Callable[[Any], Any] | None = None) -> Any:
    """`value` as something that `json.dumps` takes with `allow_nan=False`.

    Args:
        readable: write arrays as nested lists and NumPy's scalars as Python's, for files that
            people and other programs read. Otherwise both keep their bytes.
        other: encodes a value of any other type.
    """

    def each(items: Any) -> list[Any]:
        return [encode(item, readable=readable, other=other) for item in items]

    if isinstance(value, np.generic) and (readable or isinstance(value, str)):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, np.ndarray | np.generic):
        return _encode_array(value, readable)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": repr(value)}
    if isinstance(value, complex):
        return {"$complex": to_lists([value.real, value.imag])}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        if other is not None and type(value) is not tuple:  # It would come back without its names.
            return other(value)
        return {"$tuple": each(value)}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return dict(zip(value, each(value.values()), strict=True))
        return {"$dict": [each(pair) for pair in value.items()]}
    if isinstance(value, np.random.SeedSequence):
        entropy = np.asarray(value.entropy, dtype=object).tolist()
        parts = {"entropy": entropy, "spawn_key": [*value.spawn_key], "pool_size": value.pool_size}
        return {"$seed": encode(parts, readable=True)}
    if type(value) in _STORED_NAMES:
        name, stored_as = _STORED_NAMES[type(value)]
        fields = {key: getattr(value, field) for field, key in stored_as.items()}
        return {"$record": [name, encode(fields, readable=readable)]}
    if other is not None:
        return other(value)
    raise UlamTypeError(
        f"a {type(value).__name__} cannot be stored; use numbers, strings, arrays, lists, tuples "
        "and dicts"
    )


def decode(data: Any, *, other: Callable[[str, Any], Any] | None = None) -> Any:
    """The value that `encode` was given.

    Args:
        other: decodes any other tag and its body.
    """
    if isinstance(data, list):
        return [decode(item, other=other) for item in data]
    if not isinstance(data, dict):
        return data
    if not any(key.startswith("$") for key in data):
        return {key: decode(item, other=other) for key, item in data.items()}
    try:
        ((tag, body),) = data.items()
        return _decode_tagged(tag, body, other)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise UlamValueError(f"a stored {next(iter(data))} cannot be read ({error})") from error


def to_lists(values: Any) -> Any:
    """A number or an array as plain JSON numbers in nested lists.

    What is not finite becomes `"nan"`, `"inf"` or `"-inf"`, and complex values become
    `{"real": ..., "imag": ...}`.
    """
    array = np.asarray(values)
    if array.dtype.kind == "c":
        return {"real": to_lists(array.real), "imag": to_lists(array.imag)}
    if array.dtype.kind != "f":
        return array.tolist()
    array = array.astype(float, copy=False)
    odd = ~np.isfinite(array)
    if not odd.any():
        return array.tolist()
    mixed = array.astype(object)
    mixed[odd] = [repr(number) for number in array[odd].tolist()]
    return mixed.tolist()


def from_lists(data: Any) -> Any:
    """The float, complex number or array that `to_lists` was given."""
    if isinstance(data, dict):
        # Adding 1j * imag would turn an infinite part into NaN.
        array = np.array(from_lists(data["real"]), dtype=complex)
        array.imag = from_lists(data["imag"])
    else:
        objects = np.array(data, dtype=object)
        if any(item is None for item in objects.flat):
            raise UlamValueError("null stands where a number is due")
        array = objects.astype(float)
    return array if array.ndim else array.item()


def _encode_array(value: Any, readable: bool) -> dict[str, Any]:
    if value.dtype.kind not in _NUMERIC_KINDS:
        raise UlamTypeError(f"an array of {value.dtype} cannot be stored; use a list")
    body = {"dtype": value.dtype.name, "shape": list(value.shape)}
    if readable:
        return {"$array": body | {"values": to_lists(value)}}
    # The order in memory decides the order of later sums, and so their last bits.
    order = "F" if np.isfortran(value) else "C"
    raw = np.asarray(value, dtype=value.dtype.newbyteorder("<")).tobytes(order)  # type: ignore[arg-type]
    body |= {"order": order, "base64": base64.b64encode(raw).decode()}
    return {"$array" if isinstance(value, np.ndarray) else "$scalar": body}


def _decode_array(body: dict[str, Any]) -> Any:
    dtype = np.dtype(body["dtype"])
    if dtype.kind not in _NUMERIC_KINDS:
        raise ValueError(f"{dtype} is no type of number")
    if "values" in body:
        values = from_lists(body["values"]) if dtype.kind in "fc" else body["values"]
        return np.array(values, dtype=dtype).reshape(body["shape"])
    flat = np.frombuffer(base64.b64decode(body["base64"]), dtype.newbyteorder("<"))
    return flat.astype(dtype).reshape(body["shape"], order=body["order"])


def _decode_tagged(tag: str, body: Any, other: Callable[[str, Any], Any] | None) -> Any:
    match tag:
        case "$float":
            return float(body)
        case "$complex":
            return complex(*map(float, body))
        case "$tuple":
            return tuple(decode(body, other=other))
        case "$dict":
            return dict(decode(body, other=other))
        case "$array":
            return _decode_array(body)
        case "$scalar":
            return _decode_array(body)[()]
        case "$seed":
            return np.random.SeedSequence(
                body["entropy"], spawn_key=body["spawn_key"], pool_size=body["pool_size"]
            )
        case "$record":
            name, fields = body
            return _decode_record(STORABLE[name], decode(fields))
    if other is None:
        raise ValueError("the tag is unknown")
    return other(tag, body)


def _decode_record(kind: type, stored: dict[str, Any]) -> Any:
    # The constructor is passed by, since it may have transformed the fields once already.
    record: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        if (key := _STORED_NAMES[kind][1][field.name]) in stored:
            value = stored.pop(key)
        elif field.default is not dataclasses.MISSING:
            value = field.default
        elif field.default_factory is not dataclasses.MISSING:
            value = field.default_factory()
        else:
            raise ValueError(f"{kind.__name__} lacks its field {key}")
        object.__setattr__(record, field.name, value)
    if stored:
        raise ValueError(f"{kind.__name__} has no field {next(iter(stored))}")
    return record
