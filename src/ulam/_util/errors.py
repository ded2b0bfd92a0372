"""Errors and warnings. Every message names the cause, the offending value and the remedy."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ulam._util.notebook import held_back

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep

# Warnings that say nothing against the error bar.
_HARMLESS_CODES = frozenset(
    {"function_warned", "overflow", "slow_integrand", "tolerance_not_met", "unfinished"}
)

# A message's cause comes first and its remedy last, so a longer one loses its middle.
_LONGEST_MESSAGE = 2000


class UlamError(Exception):
    """The base of every error that Ulam raises."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_shortened(each) if isinstance(each, str) else each for each in args))


class UlamValueError(UlamError, ValueError):
    """An input of the right type that cannot be used."""


class UlamTypeError(UlamError, TypeError):
    """An input of the wrong type."""


class UnsupportedError(UlamValueError):
    """A sampler cannot serve a target."""


class PluginError(UlamValueError):
    """A sampler, generator or integrand broke its contract."""


class MissingExtraError(UlamError, ImportError):
    """An optional dependency is not installed."""


class DependencyError(UlamError, RuntimeError):
    """Another library has changed something private that Ulam relies on."""

    @classmethod
    def of(cls, package: str, error: BaseException, otherwise: str) -> "DependencyError":
        return cls(
            f"the installed {package} lacks something that Ulam relies on ({error}). Upgrade Ulam, "
            f"install an earlier {package}, or {otherwise}"
        )


class UlamWarning(UserWarning):
    """The category under which a result's warnings are issued."""


@dataclass(frozen=True)
class ResultWarning:
    """One warning on a result: a stable `code` and a `message` with evidence and remedy."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def _shortened(message: str) -> str:
    if len(message) <= _LONGEST_MESSAGE:
        return message
    kept = _LONGEST_MESSAGE // 4
    return f"{message[:kept]} … {message[-kept:]}"


def all_harmless(warnings: Iterable[ResultWarning]) -> bool:
    """Whether none of the warnings puts an error bar in doubt."""
    return all(warning.code in _HARMLESS_CODES for warning in warnings)


def once_each(found: Iterable[ResultWarning]) -> tuple[ResultWarning, ...]:
    """The first warning of each code."""
    first: dict[str, ResultWarning] = {}
    for warning in found:
        first.setdefault(warning.code, warning)
    return tuple(first.values())


def issue_warnings(found: Iterable[ResultWarning]) -> None:
    """Issue each warning as a Python warning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    for warning in found:
        with held_back(warning.message):
            warnings.warn(str(warning), UlamWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"this needs {package}, which could not be imported ({error}). In Ulam's source "
            f'folder run: pip install ".[{extra}]"'
        ) from error
