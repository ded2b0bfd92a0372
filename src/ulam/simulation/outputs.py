"""What the function of `replicate` returns, checked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ulam._util.errors import UlamTypeError, UlamValueError
from ulam.integration.output import Output
from ulam.simulation.labels import Labelled, labels_of

NOT_FINITE_ADVICE = (
    ', and dropping it would bias the answer. Mend the function, or pass on_error="record" to '
    "count such replicates and leave them out"
)


def plain(returned: Any, index: int) -> Any:
    """A finite float, bool, complex number or array of its own, or a dict of those."""
    if type(returned) is not dict and (
        isinstance(returned, (float, int, np.ndarray)) or not isinstance(returned, Mapping)
    ):
        return _numbers(returned, index, None)
    if not returned:
        raise UlamValueError(f"replicate {index} returned an empty dict; put a number in it")
    return {key: _numbers(value, index, key) for key, value in returned.items()}


def _numbers(value: Any, index: int, key: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, (int, np.integer)) and -1e300 < value < 1e300:
        return float(value)
    if type(value) is np.ndarray and value.dtype == float and value.ndim and value.size:
        copy = value.copy()
        if np.count_nonzero(np.isfinite(copy)) == copy.size:
            return copy
    if (labels := labels_of(value)) is not None:
        return Labelled(_numbers(value.to_numpy(), index, key), labels)
    where = "" if key is None else f" for {key!r}"
    try:
        array = (value * 1.0).filled(np.nan) if np.ma.isMaskedArray(value) else np.array(value)
        if array.dtype.kind == "O" and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise UlamTypeError(
            f"replicate {index} returned {value!r:.80}{where}; the function must return a number, "
            "an array of numbers, or a dict of those"
        )
    if array.dtype.kind != "b":
        array = array.astype(complex if array.dtype.kind == "c" else float, "C", copy=False)
        if not np.isfinite(array).all():
            raise UlamValueError(
                f"replicate {index} returned {array[~np.isfinite(array)][0]}{where}"
                + NOT_FINITE_ADVICE
            )
    return array if array.ndim else array.item()


def entries(returned: Any) -> dict[Any, Any]:
    return returned if isinstance(returned, dict) else {None: returned}


def require_like(output: Output, value: Any, index: int) -> None:
    """Raise unless `value` is like that of the first replicate."""
    is_array = isinstance(value, np.ndarray)
    shape = value.shape if is_array else ()
    is_complex = value.dtype.kind == "c" if is_array else isinstance(value, complex)
    if shape == output.shape and (output.is_complex or not is_complex):
        return
    where = "" if output.key is None else f" for {output.key!r}"
    raise UlamValueError(
        f"replicate {index} returned shape {shape}{where} where the first returned "
        f"{output.shape}; every replicate must return the same shape"
        if shape != output.shape
        else f"replicate {index} returned complex numbers{where} where the first returned "
        "real ones; if complex values are meant, add 0j to what the function returns"
    )
