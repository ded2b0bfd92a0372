"""`model.py:f` on the command line: an object from the user's own file."""

import re
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ulam._util.errors import UlamValueError

_REFERENCE = re.compile(r"(.+\.py)(?::([\w.]*))?")


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def name_or_object(text: str) -> Any:
    """What a word stands for where a registered name may be: `FILE.py:NAME` is that object."""
    return load_reference(text) if is_reference(text) else text


def load_reference(text: str) -> Any:
    """Run the file, once, and return the object that `text` names."""
    match = _REFERENCE.fullmatch(text)
    assert match is not None
    file, name = match[1], match[2] or ""
    module = _load_file(Path(file).expanduser())
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            own = [
                f"{file}:{key}"
                for key, value in vars(module).items()
                if callable(value) and getattr(value, "__module__", None) == module.__name__
            ]
            fault = f"{file} defines no {name!r}" if name else f"{file} needs a name after it"
            raise UlamValueError(f"{fault}; write {' or '.join(own[:8]) or f'{file}:NAME'}")
        found = getattr(found, part)
    return found


def _load_file(path: Path) -> ModuleType:
    import cloudpickle

    if not path.is_file():
        raise UlamValueError(f"there is no file {path}; give its path from {Path.cwd()}")
    path = path.resolve()
    name = "ulam_file_" + re.sub(r"\W", "_", path.stem)
    if getattr(sys.modules.get(name), "__file__", None) == str(path):
        return sys.modules[name]
    spec = spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = module_from_spec(spec)
    # As under `python model.py`, the file may import its neighbours.
    sys.path.insert(0, str(path.parent))
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    # Workers, perhaps on other machines, cannot import the file, so its code travels to them.
    cloudpickle.register_pickle_by_value(module)
    return module
