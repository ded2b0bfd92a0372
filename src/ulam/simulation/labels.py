"""pandas results, which are averaged by label and not by position."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam._util.json_codec import storable

Labels = list[list[Any]]


@storable("Labelled")
@dataclass
class Labelled:
    """The numbers of a Series or a DataFrame, and the labels along each axis."""

    values: Any
    labels: Labels


def labels_of(value: Any) -> Labels | None:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return None
    return [[_plain(label) for label in axis.tolist()] for axis in value.axes]


def aligned(value: Any, first: Labels | None, index: int) -> Any:
    """The numbers of `value`, in the order of the labels that the first replicate had."""
    if not isinstance(value, Labelled):
        return value
    numbers = value.values
    for axis, (labels, wanted) in enumerate(zip(value.labels, first or (), strict=False)):
        if labels == wanted:
            continue
        place = {label: position for position, label in enumerate(labels)}
        if not len(place) == len(labels) == len(wanted) or place.keys() != set(wanted):
            raise UlamValueError(
                f"replicate {index} returned the labels {labels!r:.80} where the first returned "
                f"{wanted!r:.80}. Give each the same labels, as .reindex(labels, fill_value=0) "
                "does, or return .to_numpy() to average by position"
            )
        numbers = np.take(numbers, [place[label] for label in wanted], axis=axis)
    return numbers


def _plain(label: Any) -> Any:
    return label if type(label) in (str, int, bool, float) and label == label else str(label)
