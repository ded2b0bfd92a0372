"""Monte Carlo integrals, simulation studies and sampling, with error bars and diagnostics."""

import os
import re
from importlib import import_module

from ulam._util.version import __version__ as __version__

# Names load on first use, so that `import ulam` and every worker start quickly.
with open(os.path.join(__path__[0], "__init__.pyi"), encoding="utf-8") as _stub:
    _MODULE_OF = {
        name: module for module, name in re.findall(r"from (\S+) import ([^\W_]\w*)", _stub.read())
    }

__all__ = sorted(name for name, module in _MODULE_OF.items() if module != __name__)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'ulam' has no attribute {name!r}")
    if name not in __all__:
        return import_module(f"ulam.{name}")
    globals()[name] = found = getattr(import_module(_MODULE_OF[name]), name)
    return found


def __dir__() -> list[str]:
    return list(_MODULE_OF)
