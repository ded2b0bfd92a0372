"""Errors and warnings. Every message names the cause, the offending value and the remedy."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep

# Warnings that say nothing against the error bar.
_HARMLESS_CODES = frozenset({"overflow", "slow_integrand", "tolerance_not_met"})


class UlamError(Exception):
    """The base of every error that Ulam raises."""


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


class UlamWarning(UserWarning):
    """The category under which a result's warnings are issued."""


@dataclass(frozen=True)
class Notice:
    """One warning on a result: a stable `code` and a `message` with evidence and remedy."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def all_harmless(notices: Iterable[Notice]) -> bool:
    """Whether none of the notices puts an error bar in doubt."""
    return all(notice.code in _HARMLESS_CODES for notice in notices)


def issue(notices: Iterable[Notice]) -> None:
    """Issue each notice as a Python warning that points at the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warnings.warn(str(notice), UlamWarning, stacklevel=level)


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
