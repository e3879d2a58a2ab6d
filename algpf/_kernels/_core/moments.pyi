import numpy as np
from numpy.typing import NDArray

from algpf._kernels._core import Control

_Floats = NDArray[np.float64]
_Integers = NDArray[np.int32]

class NotDefinite(Exception): ...

class Program:
    def memory(self) -> float: ...

class Iterate:
    """A point of `A'z = c tau`, `A x + b tau = s`, `kappa + c x + b z = 0`; see iterate.hpp."""

    x: _Floats
    z: _Floats
    dual_residual: _Floats
    primal_residual: _Floats
    tau: float
    mu: float
    upper: float
    lower: float
    def advance(self, control: Control, /) -> float: ...
    def descend(self, centring: bool, tolerance: float, control: Control, /) -> float: ...
    def prepare(self, control: Control, /) -> None: ...
    def normalise(self) -> None: ...
    def copy(self) -> Iterate: ...
    def length_of(self, cost: _Floats, /) -> float: ...
    def set_cost(self, cost: _Floats, /) -> None: ...

def make_program(
    starts: _Integers,
    columns: _Integers,
    values: _Floats,
    constant: _Floats,
    size: int,
    equalities: int,
    groups: _Integers,
    wide: int,
    give: float,
    /,
) -> Program:
    """Take `A` by rows, and for each group of blocks its side, whether Hermitian, and its count."""

def start(program: Program, cost: _Floats, /) -> Iterate: ...
