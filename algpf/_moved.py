"""Old names of modules, which stored pickles still use.

A study that has become a package keeps its name, and shows its old classes in its `__init__`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "algpf.algebra.basis": "algpf.algebra.groebner.basis",
    "algpf.algebra.effort": "algpf.algebra.elimination.effort",
    "algpf.algebra.enclosures": "algpf.algebra.real.enclosures",
    "algpf.algebra.orders": "algpf.algebra.polynomials.orders",
    "algpf.algebra.packed": "algpf.algebra.polynomials.packed",
    "algpf.algebra.parsing": "algpf.algebra.polynomials.parsing",
    "algpf.algebra.polynomial": "algpf.algebra.polynomials.polynomial",
    "algpf.algebra.system": "algpf.algebra.polynomials.system",
    "algpf.grid.elements": "algpf.grid.model.elements",
    "algpf.studies.dynamic_model": "algpf.studies.stability.dynamic_model",
    "algpf.studies.groebner_basis": "algpf.studies.groebner.result",
    "algpf.studies.load_fits": "algpf.studies.equivalent.load_fits",
    "algpf.studies.noses": "algpf.studies.curves.noses",
    "algpf.studies.opf_result": "algpf.studies.opf.result",
    "algpf.studies.solutions": "algpf.studies.solve.result",
    "algpf.studies.sources": "algpf.studies.common.sources",
    "algpf.studies.stability_result": "algpf.studies.stability.result",
}


class MovedModules:
    """The last finder in `sys.meta_path`, so it is asked only for a module that does not exist."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        # Deriving from importlib.abc.Loader would slow every start.
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])
