"""Pickling functions, results and exceptions for other processes."""

import contextlib
import importlib
import io
import os
import pickle
import random
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ulam._util.caller import Command, by_caller, current_command, option
from ulam._util.errors import UlamError, UlamTypeError
from ulam._util.reachable import Address, file_of, is_installed, wrapped_attribute
from ulam.execution.parallel.module_state import checksums_behind

_registry_lock = threading.Lock()
_CACHED: Any = type(lru_cache(abs))


class PicklingError(UlamTypeError):
    """Something cannot be sent to a worker or back."""

    @classmethod
    def of(cls, what: str, error: BaseException) -> "PicklingError":
        threads = ', or threads with joblib.parallel_config(backend="threading")'
        return cls(
            f"{what} ({type(error).__name__}: {error}). Create open files, locks and connections "
            "inside the function, and install the same packages on every worker; or use "
            f"{option('n_jobs', 1)}{by_caller(python=threads, command='')}"
        )


class WorkerTraceback(Exception):
    """The traceback that an exception had in its worker, shown as its cause."""


@dataclass
class Job:
    """What a worker gets.

    Attributes:
        probe: a small piece of the work, whose outcome must be the caller's.
        copies: the caller's values for addresses at which workers had others.
        checksums: of all that the work finds in importable modules.
        command: the command line behind the run, for which the worker words its messages.
    """

    work: Callable[..., Any]
    probe: Callable[[], Any] | None
    copies: dict[Address, Any]
    checksums: dict[Address, str] = field(default_factory=dict)
    command: Command | None = field(default_factory=current_command)


def pack(job: Job, *, is_local: bool) -> bytes:
    """The job as bytes, with the code of the user's own files inside.

    A worker may be unable to import such a file, or may hold it as it was before an edit.
    """
    import cloudpickle

    loose, folders = _own_code()
    pickled = None
    with _registry_lock:
        loose = [m for m in loose if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        # A file's globals may refuse to be pickled where its name does not.
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            for module in loose:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            pickled = _dumps(job)
        try:
            pickled = pickled or _dumps(job)
        except Exception as error:
            raise PicklingError.of("the function cannot be sent to workers", error) from error
    # The environment may hold secrets, so it never leaves this machine.
    environment = dict(os.environ) if is_local else {}
    return pickle.dumps((working_folder(), environment, folders, *pickled))


def working_folder() -> str | None:
    """`None` if it has been deleted."""
    try:
        return os.getcwd()
    except OSError:
        return None


def _global_generator(module: Any) -> Any:
    return getattr(module.uniform, "__self__", module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(job: Job) -> tuple[bytes, dict[Address, str]]:
    import cloudpickle

    by_name, by_value = [], []
    shared = {id(_global_generator(module)): module for module in (np.random, random)}
    whole_modules = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if id(value) in shared:
                # A copy would repeat in every worker, and would not hear of a call of `seed`.
                return _global_generator, (shared[id(value)],)
            if isinstance(value, _CACHED) and self._goes_as_code(value.__wrapped__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            reduced = super().reducer_override(value)
            if reduced is not NotImplemented:
                if isinstance(value, FunctionType):
                    by_value.append(value)
            elif isinstance(value, ModuleType):
                if value.__name__ not in whole_modules:
                    by_name.append(value)
            elif isinstance(value, FunctionType | type) or wrapped_attribute(value):
                by_name.append(value)
            return reduced

        def _goes_as_code(self, function: Any) -> bool:
            name = getattr(function, "__qualname__", "")
            return "<" in name or getattr(function, "__module__", None) in whole_modules

    file = io.BytesIO()
    Pickler(file).dump(job)
    return file.getvalue(), checksums_behind(by_name, by_value)


def unpack(packed: bytes, *, is_local: bool) -> Job:
    """A local worker, which may date from an earlier run, takes the sender's surroundings."""
    here, environment, folders, pickled, checksums = pickle.loads(packed)
    if is_local:
        if here is not None:
            os.chdir(here)
        for name in os.environ.keys() - environment.keys():
            if not name.endswith("_THREADS"):  # joblib sets these for its workers.
                del os.environ[name]
        os.environ.update({k: v for k, v in environment.items() if not k.endswith("_THREADS")})
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    importlib.invalidate_caches()
    try:
        job: Job = pickle.loads(pickled)
    except Exception as error:
        raise PicklingError.of("a worker cannot load the function", error) from error
    job.checksums = checksums
    return job


def pack_results(results: list[Any], work: object = None) -> bytes:
    """Args: work: if it says that it `passes_plain_data`, the far quicker `pickle` serves."""
    if getattr(work, "passes_plain_data", False):
        return pickle.dumps(results)
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(results))
    except Exception as error:
        raise PicklingError.of("a worker cannot send its result back", error) from error


@dataclass(frozen=True)
class PackedError:
    """An exception in a form that always arrives, even if it does not survive pickling itself."""

    whole: bytes | None
    kinds: list[bytes | None]
    args: list[tuple[bytes | None, str]]
    attributes: dict[str, bytes | None]
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "PackedError":
        return cls(
            _pickled(error),
            [_pickled(kind) for kind in type(error).__mro__ if issubclass(kind, BaseException)],
            [(_pickled(arg), repr(arg)) for arg in error.args],
            {name: _pickled(value) for name, value in vars(error).items()},
            "".join(traceback.format_exception(error)),
        )

    def rebuilt(self) -> BaseException:
        kind = next(filter(None, map(_unpickled, self.kinds)), UlamError)
        error = _unpickled(self.whole)
        if type(error) is not kind:  # Unpickling calls the constructor with the wrong arguments.
            error = kind.__new__(kind)
        error.args = tuple(_unpickled(arg, text) for arg, text in self.args)
        vars(error).update({name: _unpickled(value) for name, value in self.attributes.items()})
        error.__cause__ = WorkerTraceback(f"\n{self.trace}")
        assert isinstance(error, BaseException)
        return error


def _pickled(value: Any) -> bytes | None:
    with contextlib.suppress(PicklingError):
        return pack_results([value])
    return None


def _unpickled(data: bytes | None, otherwise: Any = None) -> Any:
    with contextlib.suppress(Exception):
        return pickle.loads(data or b"")[0]
    return otherwise


def _own_code() -> tuple[list[ModuleType], list[str]]:
    """The user's modules outside any package, and the folders from which packages import."""
    here = working_folder() or os.sep
    entries = [entry for entry in sys.path if isinstance(entry, str)]
    loose, folders = [], [os.path.normpath(os.path.join(here, entry)) for entry in entries]
    modules = sys.modules.copy()
    for name, module in modules.items():
        file = file_of(module)
        if not file.endswith(".py") or is_installed(module):
            continue
        top = file_of(modules.get(name.partition(".")[0]))
        if os.path.basename(top) == "__init__.py":
            folders.append(os.path.dirname(os.path.dirname(top)))
        elif name == module.__name__ and name != "__main__":
            loose.append(module)
    return loose, list(dict.fromkeys(folders))
