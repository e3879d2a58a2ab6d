from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from algpf._kernels._core import Control

_Array = NDArray[np.uint32]
_Words = NDArray[np.uint64]
_Blocks = Sequence[tuple[int, Sequence[int]]]
_Evaluation = tuple[_Array, NDArray[np.uint8]]

class Supports:
    def __init__(self, exponents: _Array, starts: _Array, monomials: _Array, /) -> None: ...
    def arrays(self) -> tuple[_Array, _Array, _Array]: ...

class Trace:
    @property
    def supports(self) -> Supports: ...
    @property
    def products(self) -> float: ...

class Staircase:
    def __init__(self, basis: Supports, control: Control, /) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def border(self) -> int: ...

class Program:
    def __init__(
        self,
        instructions: Sequence[tuple[int, int, Sequence[tuple[int, int]]]],
        targets: Sequence[int],
        weights: Sequence[int],
        /,
    ) -> None: ...

class Grid:
    def __init__(self, exponents: _Array, /) -> None: ...
    def interpolate(
        self, values: _Array, nodes: _Array, prime: int, control: Control, /
    ) -> _Array: ...

class Printer:
    def __init__(self, monomials: Sequence[str], as_json: bool, /) -> None: ...
    def residues(self, monomials: _Array, values: _Words, /) -> str: ...
    def integers(self, monomials: _Array, values: _Words, negate: bool, /) -> str: ...

def f4(
    inputs: Supports,
    coefficients: _Array,
    blocks: _Blocks,
    prime: int,
    seed: int,
    exact: bool,
    record: bool,
    control: Control,
    /,
) -> tuple[Trace, _Array]: ...
def f4_wide(
    inputs: Supports,
    coefficients: _Words,
    blocks: _Blocks,
    prime: int,
    seed: int,
    exact: bool,
    record: bool,
    control: Control,
    /,
) -> tuple[Trace, _Words]: ...
def change_order(
    basis: Supports,
    coefficients: _Array,
    staircase: Staircase,
    blocks: _Blocks,
    first: int,
    prime: int,
    control: Control,
    /,
) -> tuple[Supports, _Array]: ...
def bases(
    trace: Trace,
    slots: Supports,
    primes: _Array,
    residues: _Array,
    points: _Array,
    control: Control,
    /,
) -> _Evaluation: ...
def characteristic(
    trace: Trace,
    staircase: Staircase,
    program: Program,
    slots: Supports,
    primes: _Array,
    residues: _Array,
    points: _Array,
    control: Control,
    /,
) -> _Evaluation: ...
def matrices(
    trace: Trace,
    staircase: Staircase,
    program: Program,
    slots: Supports,
    primes: _Array,
    residues: _Array,
    points: _Array,
    control: Control,
    /,
) -> _Evaluation: ...
def extrapolate(
    axes: Sequence[tuple[int, int, bool]],
    odd: _Array,
    size: int,
    is_norm: bool,
    steps: _Array,
    primes: _Array,
    nodes: _Array,
    anchors: _Array,
    baby_steps: int,
    control: Control,
    /,
) -> _Evaluation: ...
def norms(
    exponents: _Array, coefficients: _Array, prime: int, points: _Array, control: Control, /
) -> _Evaluation: ...
def combine_residues(
    residues: _Array, primes: Sequence[int], weights: Sequence[int], control: Control, /
) -> _Words: ...
