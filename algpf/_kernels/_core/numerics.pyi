from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from algpf._kernels._core import Control

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]

class Quadratic:
    def __init__(
        self, height: int, width: int, rows: _Indices, coefficients: _Floats, factors: _Indices, /
    ) -> None: ...
    def residual(self, z: _Floats, /) -> tuple[_Floats, float]: ...
    def expand(
        self, z: _Floats, heading: _Floats, scales: _Floats, held: int, order: int, /
    ) -> tuple[_Floats, list[float], list[float], list[float], float, int] | None: ...
    def factor(self, z: _Floats, fixed: Sequence[int], /) -> Factors | None: ...

class Factors:
    @property
    def sign(self) -> int: ...
    def solve(self, right: _Floats, /) -> _Floats: ...
    def solve_transposed(self, right: _Floats, /) -> _Floats: ...
    def tangent(self) -> _Floats: ...
    def inverse_bounds(
        self, directions: _Floats, weights: _Floats, vectors: _Floats, control: Control, /
    ) -> _Floats: ...

COMPOSE_EPSILON: float

def compose(
    height: int, rows: _Indices, coefficients: _Floats, factors: _Indices, curve: _Floats, /
) -> _Floats: ...
