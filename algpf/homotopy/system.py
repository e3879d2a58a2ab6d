"""A square system as the kernels take it: supports, and scaled coefficients."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from algpf._kernels._core import homotopy as kernel
from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from algpf.runtime.errors import InputError, LimitError

Points = NDArray[np.complex128]
Floats = NDArray[np.floating[Any]]  # as the modulus of a complex array is typed
Indices = NDArray[np.int64]
Monomial = tuple[int, ...]
Gaussian = tuple[fmpq, fmpq]
Equation = dict[Monomial, Gaussian]

_ZERO: Gaussian = (fmpq(0), fmpq(0))
_MAX_DEGREE = 100_000
_MAX_BITS = 300  # the bounds of the compiled certificate assume coefficients within 2^±300


@dataclass(frozen=True)
class Supports:
    """The monomials of each equation. All hold the constant, so that roots may have zeros."""

    monomials: tuple[tuple[Monomial, ...], ...]

    @staticmethod
    def of(equations: Sequence[Iterable[Monomial]]) -> "Supports":
        origin = (0,) * len(equations)
        return Supports(tuple(tuple(sorted({origin, *terms})) for terms in equations))

    @property
    def n(self) -> int:
        return len(self.monomials)

    @cached_property
    def exponents(self) -> NDArray[np.int32]:
        """One row for each term of the whole system."""
        return np.array([powers for terms in self.monomials for powers in terms], np.int32)

    @cached_property
    def offsets(self) -> NDArray[np.int32]:
        """Where each equation's terms begin, and where the last one's end."""
        return np.array([0, *accumulate(map(len, self.monomials))], np.int32)

    @property
    def rows(self) -> Indices:
        """The equation of each term."""
        return np.repeat(np.arange(self.n), np.diff(self.offsets))

    @property
    def arrays(self) -> list[NDArray[np.int32]]:
        return [self.exponents[first:last] for first, last in pairwise(self.offsets)]

    @property
    def program(self) -> kernel.Program:
        return _compile(self)


@lru_cache(maxsize=8)
def _compile(supports: Supports) -> kernel.Program:
    return kernel.Program(supports.exponents, supports.offsets)


@dataclass(frozen=True, eq=False)
class ScaledSystem:
    """A system in the unknowns `x / 2**shifts`, with equations scaled by powers of two.

    `exact` holds the coefficient of each term, and `high + low` is that to 104 bits. The conjugate
    of a point is `conj(x[mirror])`, and a real point is one that equals its conjugate.
    `symmetric` says that the conjugate of a root is a root.
    """

    supports: Supports
    exact: tuple[Gaussian, ...]
    high: Points
    low: Points
    shifts: Indices
    mirror: NDArray[np.int32]
    symmetric: bool

    @property
    def units(self) -> Floats:
        """What a scaled point is multiplied by to give the original unknowns."""
        return np.ldexp(1.0, self.shifts)

    def conjugate(self, points: Points) -> Points:
        return np.ascontiguousarray(points[..., self.mirror].conj())


def equations_of(system: PolynomialSystem) -> list[Equation]:
    """Return the terms of a square system without parameters."""
    n = len(system.variables)
    if system.parameters:
        raise InputError(f"a homotopy needs a value for {', '.join(system.parameters)}.")
    if not system.is_square or n == 0:
        raise InputError(
            "a homotopy needs as many equations as unknowns, and at least one, but there are "
            f"{len(system.equations)} in {n} unknowns. Use --method exact."
        )
    equations = []
    for polynomial in system.equations:
        if polynomial.total_degree() > _MAX_DEGREE:
            raise LimitError(f"a homotopy takes equations of degree up to {_MAX_DEGREE}.")
        terms: Equation = {}
        for powers, value in terms_of(polynomial).items():
            real, imaginary = terms.get(powers[:n], _ZERO)
            terms[powers[:n]] = (real, value) if any(powers[n:]) else (value, imaginary)
        equations.append(terms)
    return equations


def scale(
    equations: Sequence[Equation],
    mirror: Sequence[int] | None = None,
    supports: Supports | None = None,
    shifts: Indices | None = None,
) -> ScaledSystem:
    """Bring the coefficients near 1. `supports` may hold more terms than the equations do."""
    supports = supports or Supports.of(equations)
    swap = np.array(range(supports.n) if mirror is None else mirror, np.int32)
    values = [
        equation.get(powers, _ZERO)
        for equation, terms in zip(equations, supports.monomials, strict=True)
        for powers in terms
    ]
    bits = np.array([max(_bits(real), _bits(imaginary)) for real, imaginary in values])
    if shifts is None:
        shifts = _balance(supports, bits, swap)
    if (shifts != shifts[swap]).any():
        raise ValueError("an unknown and its conjugate must be scaled alike")
    moves = supports.exponents @ shifts
    largest = np.maximum.reduceat(bits + moves, supports.offsets[:-1])
    moves -= np.where(np.isfinite(largest), largest, 0).astype(np.int64)[supports.rows]
    if abs(shifts).max() > _MAX_BITS or (np.isfinite(bits) & (bits + moves < -_MAX_BITS)).any():
        raise LimitError(
            "the coefficients differ too much in size for a homotopy. Use --method exact."
        )
    factors = (fmpq(2) ** move for move in moves.tolist())
    exact = tuple((a * factor, b * factor) for (a, b), factor in zip(values, factors, strict=True))
    parts = np.array([[_split(real), _split(imaginary)] for real, imaginary in exact])
    high, low = (parts[:, 0, k] + 1j * parts[:, 1, k] for k in (0, 1))
    symmetric = _is_symmetric(equations, swap.tolist())
    return ScaledSystem(supports, exact, high, low, shifts, swap, symmetric)


def digest(*parts: object) -> str:
    """Return a key that identifies these arrays and values."""
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hasher.hexdigest()


def _bits(value: fmpq) -> float:
    return float(value.p.bit_length() - value.q.bit_length()) if value else -np.inf


def _split(value: fmpq) -> tuple[float, float]:
    high = float(value)
    return high, float(value - fmpq(*high.as_integer_ratio()))


def _balance(supports: Supports, bits: Floats, mirror: NDArray[np.int32]) -> Indices:
    """Return the shifts that make the terms of each equation most alike, by least squares."""
    present = np.isfinite(bits)
    design = np.hstack([supports.exponents, np.eye(supports.n)[supports.rows]])[present]
    ridge = np.diag(np.repeat([1e-3, 1e-9], supports.n))
    shifts = np.linalg.solve(design.T @ design + ridge, -design.T @ bits[present])[: supports.n]
    return np.asarray(np.rint((shifts + shifts[mirror]) / 2), np.int64)


def _is_symmetric(equations: Sequence[Equation], mirror: Sequence[int]) -> bool:
    """Return whether conjugation turns each equation into a multiple of one of them."""
    images = [
        {tuple(powers[j] for j in mirror): (a, -b) for powers, (a, b) in equation.items()}
        for equation in equations
    ]
    return all(
        image in equations or any(_proportional(image, other) for other in equations)
        for image in images
    )


def _proportional(first: Equation, second: Equation) -> bool:
    def times(p: Gaussian, q: Gaussian) -> Gaussian:
        return p[0] * q[0] - p[1] * q[1], p[0] * q[1] + p[1] * q[0]

    return first.keys() == second.keys() and all(
        times(first[a], second[b]) == times(first[b], second[a]) for a, b in pairwise(first)
    )
