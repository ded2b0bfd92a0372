"""What samplers, generators and integrands have in common: settings that print."""

import reprlib

import numpy as np


class Component:
    """An object whose public attributes are its settings."""

    def __repr__(self) -> str:
        settings = (
            f"{name}={describe(value)}"
            for name, value in vars(self).items()
            if not name.startswith("_") and value is not None
        )
        return f"{type(self).__name__}({', '.join(settings)})"


def describe(value: object) -> str:
    """A short text for a setting that is the same in every process: it has no memory address."""
    family = getattr(getattr(value, "dist", None), "name", None)
    if family is not None and hasattr(value, "args") and hasattr(value, "kwds"):
        parts = [*map(describe, value.args), *(f"{k}={describe(v)}" for k, v in value.kwds.items())]
        return f"{family}({', '.join(parts)})"
    if isinstance(value, np.ndarray | np.generic):
        return reprlib.repr(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value[:6]))}{', ...' if len(value) > 6 else ''}]"
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        return name
    text = repr(value)
    return type(value).__name__ if " at 0x" in text else text
