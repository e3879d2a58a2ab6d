"""The AC power flow equations as exact polynomials.

The names in `__all__` are the public interface. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from algpf.runtime.version import VERSION

if TYPE_CHECKING:
    from algpf.algebra.polynomials.polynomial import Polynomial
    from algpf.grid.cases import load
    from algpf.grid.network import Network
    from algpf.runtime.assurance import Assurance
    from algpf.runtime.errors import AlgpfError, InputError, LimitError
    from algpf.studies.boundary.study import boundary
    from algpf.studies.check.study import check
    from algpf.studies.count.mixed_volume import mixed_volume
    from algpf.studies.count.study import count
    from algpf.studies.equations.study import equations
    from algpf.studies.equivalent.study import equivalent
    from algpf.studies.groebner.study import eliminate, groebner
    from algpf.studies.info.study import info
    from algpf.studies.margin.study import margin
    from algpf.studies.opf.study import opf
    from algpf.studies.saved import load_result
    from algpf.studies.solve.study import solve
    from algpf.studies.stability.dynamic_model import DynamicModel
    from algpf.studies.stability.study import stability
    from algpf.studies.sweep.study import sweep

# Names load on first use, so that a small job does not pay for the engines it leaves alone.
_HOMES = {
    "AlgpfError": "runtime.errors",
    "Assurance": "runtime.assurance",
    "DynamicModel": "studies.stability.dynamic_model",
    "InputError": "runtime.errors",
    "LimitError": "runtime.errors",
    "Network": "grid.network",
    "Polynomial": "algebra.polynomials.polynomial",
    "boundary": "studies.boundary.study",
    "check": "studies.check.study",
    "count": "studies.count.study",
    "eliminate": "studies.groebner.study",
    "equations": "studies.equations.study",
    "equivalent": "studies.equivalent.study",
    "groebner": "studies.groebner.study",
    "info": "studies.info.study",
    "load": "grid.cases",
    "load_result": "studies.saved",
    "margin": "studies.margin.study",
    "mixed_volume": "studies.count.mixed_volume",
    "opf": "studies.opf.study",
    "solve": "studies.solve.study",
    "stability": "studies.stability.study",
    "sweep": "studies.sweep.study",
}

__all__ = [
    "AlgpfError",
    "Assurance",
    "DynamicModel",
    "InputError",
    "LimitError",
    "Network",
    "Polynomial",
    "boundary",
    "check",
    "count",
    "eliminate",
    "equations",
    "equivalent",
    "groebner",
    "info",
    "load",
    "load_result",
    "margin",
    "mixed_volume",
    "opf",
    "solve",
    "stability",
    "sweep",
]
__version__ = VERSION


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'algpf' has no attribute {name!r}")
    return getattr(import_module(f"algpf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
