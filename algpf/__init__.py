"""The AC power flow equations as exact polynomials.

The names in `__all__` are the public interface. Everything else is internal.
"""

import os
import sys
from importlib import import_module

from algpf._moved import MovedModules
from algpf.runtime.version import VERSION

# The stub beside this file says where each name lives. Names load on first use, so that a small
# job does not pay for the engines it leaves alone.
with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as _stub:
    _HOMES = {line.split()[3]: line.split()[1] for line in _stub if line.startswith("from ")}

__all__ = sorted(_HOMES)
__version__ = VERSION

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'algpf' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
