"""Pickling functions, results and exceptions for other processes."""

import contextlib
import os
import pickle
import site
import sys
import sysconfig
import threading
import traceback
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

from ulam._util.errors import UlamError, UlamTypeError

_registry_lock = threading.Lock()


class PicklingError(UlamTypeError):
    """Something cannot be sent to a worker or back."""

    @classmethod
    def of(cls, what: str, error: BaseException) -> "PicklingError":
        return cls(
            f"{what} ({type(error).__name__}: {error}). Create open files, locks and connections "
            "inside the function, and install the same packages on every worker; or use n_jobs=1, "
            'or threads with joblib.parallel_config(backend="threading")'
        )


class WorkerTraceback(Exception):
    """The traceback that an exception had in its worker, shown as its cause."""


def pack(work: Any) -> bytes:
    """`work` as bytes, with the code of the user's own files inside.

    A worker may be unable to import such a file, or may hold it as it was before an edit.
    """
    import cloudpickle

    here, (loose, folders) = os.getcwd(), _own_code()
    with _registry_lock:
        loose = [m for m in loose if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in loose:
                cloudpickle.register_pickle_by_value(module)
            return pickle.dumps((here, folders, cloudpickle.dumps(work)))
        except Exception:  # A file's globals may refuse to be pickled where its name does not.
            pass
        finally:
            for module in loose:
                cloudpickle.unregister_pickle_by_value(module)
    try:
        return pickle.dumps((here, folders, cloudpickle.dumps(work)))
    except Exception as error:
        raise PicklingError.of("the function cannot be sent to workers", error) from error


def unpack(packed: bytes, *, is_local: bool) -> Any:
    """The work. A local worker, which may date from an earlier run, joins the sender's folder."""
    here, folders, pickled = pickle.loads(packed)
    if is_local:
        os.chdir(here)
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise PicklingError.of("a worker cannot load the function", error) from error


def pack_results(results: list[Any]) -> bytes:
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
    loose, folders = [], [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]
    modules = sys.modules.copy()
    for name, module in modules.items():
        file = _file_of(module)
        if not file.endswith(".py") or file.startswith(_installed_folders()):
            continue
        top = _file_of(modules.get(name.partition(".")[0]))
        if os.path.basename(top) == "__init__.py":
            folders.append(os.path.dirname(os.path.dirname(top)))
        elif name == module.__name__ and name != "__main__":
            loose.append(module)
    return loose, list(dict.fromkeys(folders))


def _file_of(module: object) -> str:
    if not issubclass(type(module), ModuleType):
        return ""
    # Not getattr, which would wake lazy modules.
    return str(object.__getattribute__(module, "__dict__").get("__file__") or "")


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in folders)
