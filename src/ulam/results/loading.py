"""`load`: whatever `save` wrote."""

from collections.abc import Callable, Mapping
from typing import Any

from ulam._util import files
from ulam._util.errors import UlamValueError
from ulam.results.audit import audit_from_dict
from ulam.results.named import estimate_from_dict
from ulam.results.study import study_from_dict

_READERS: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "ulam.estimate": estimate_from_dict,
    "ulam.audit": audit_from_dict,
    "ulam.study": study_from_dict,
}


def load(path: files.PathLike) -> Any:
    """The result or study that was saved in a file. Nothing in the file is ever run."""
    data = files.read(path)
    kind = data["format"]
    if kind == "ulam.checkpoint":
        raise UlamValueError(
            f"{path} is a checkpoint, not a saved result; repeat the call that wrote it, with "
            "the same checkpoint=, to get the result"
        )
    if kind not in _READERS:
        raise UlamValueError(
            f"{path} holds a {kind!r}, which this version does not read; upgrade Ulam"
        )
    try:
        loaded = _READERS[kind](data)
        loaded.to_dict()  # Fields that do not fit each other fail here, and not at first use.
    except KeyError as error:
        raise files.damaged(path, f"it lacks the field {error}") from error
    except (TypeError, ValueError, AttributeError, LookupError, StopIteration) as error:
        raise files.damaged(path, str(error)) from error
    return loaded
