"""`load`: whatever `save` or a checkpoint wrote."""

from collections.abc import Callable, Mapping
from typing import Any

from ulam._util import files
from ulam._util.errors import UlamValueError
from ulam.results.audit import audit_from_dict
from ulam.results.distribution import distribution_from_dict, with_distribution
from ulam.results.draws import draws_from_dict
from ulam.results.named import estimate_from_dict
from ulam.results.simulation_study import simulation_study_from_dict
from ulam.results.study import study_from_dict

_READERS: dict[str, Callable[[Mapping[str, Any]], Any]] = {
    "ulam.estimate": lambda data: with_distribution(estimate_from_dict(data)),
    "ulam.distribution": distribution_from_dict,
    "ulam.draws": draws_from_dict,
    "ulam.audit": audit_from_dict,
    "ulam.simulation": simulation_study_from_dict,
    "ulam.study": study_from_dict,
}


def load(path: files.PathLike) -> Any:
    """The result or study that was saved in a file, or that a checkpoint holds so far.

    Nothing in the file is ever run.
    """
    return result_in(path, files.read(path))


def result_in(path: files.PathLike, data: dict[str, Any]) -> Any:
    """The result that the fields from this file describe."""
    kind = data["format"]
    if kind == "ulam.checkpoint":
        from ulam.loading.checkpoints import result_so_far  # It imports most of Ulam.

        return result_so_far(path, data, _READERS)
    if kind not in _READERS:
        raise UlamValueError(
            f"{path} holds a {kind!r}, which this version does not read; upgrade Ulam"
        )
    with files.expecting_damage(path):
        loaded = _READERS[kind](data)
        loaded.to_dict()  # Fields that do not fit each other fail here, and not at first use.
    return loaded
