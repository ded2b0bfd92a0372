"""Values as valid JSON and back, bit for bit. Reading never unpickles or evaluates."""

import dataclasses
from typing import Any, TypeVar

T = TypeVar("T", bound=type)
STORABLE: dict[str, type] = {}


def storable(kind: T) -> T:
    """Allow a dataclass in checkpoints. Its name and fields become part of the file format."""
    assert dataclasses.is_dataclass(kind)
    STORABLE[kind.__name__] = kind
    return kind


def encode(value: Any) -> Any:
    raise NotImplementedError


def decode(data: Any) -> Any:
    raise NotImplementedError
