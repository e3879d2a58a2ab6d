"""Admittances of branches, exactly and in floating point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from algpf.grid.model.elements import ONE, ZERO, Branch
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import to_fmpq

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_ROTATION_DENOMINATOR = 10**7


@dataclass(slots=True, unsafe_hash=True)
class Complex:
    """A complex number whose parts are Fractions, or polynomials."""

    real: Any = ZERO
    imag: Any = ZERO

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> Complex:
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def in_flint(self) -> Complex:
        """Return the number with FLINT's rationals as parts, as its polynomials need."""
        return Complex(to_fmpq(self.real), to_fmpq(self.imag))

    def inverse(self) -> Complex:
        norm = self.real**2 + self.imag**2
        return Complex(self.real / norm, -self.imag / norm)

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))


class BranchAdmittances(NamedTuple):
    """The currents into a branch are `ff Vf + ft Vt` at its from end and `tf Vf + tt Vt`."""

    ff: Complex
    ft: Complex
    tf: Complex
    tt: Complex


def rotation(degrees: Fraction) -> Complex:
    """Return a rational point of the unit circle near this angle, exact at right angles.

    The angle is off by about 1e-14 radians, and always by less than 2e-7 of its distance to the
    nearest right angle.
    """
    if not degrees:
        return Complex(ONE)
    quarters = round(degrees / 90)
    tangent = Fraction(math.tan(math.radians(degrees - 90 * quarters) / 2))
    if tangent:
        tangent = tangent.limit_denominator(math.ceil(_ROTATION_DENOMINATOR / abs(tangent)))
    point = Complex(1 - tangent**2, 2 * tangent) * (1 / (1 + tangent**2))
    for _ in range(quarters % 4):
        point = point * Complex(ZERO, ONE)
    return point


def turns_ratio(branch: Branch) -> Complex:
    return rotation(branch.shift_deg) * branch.tap if branch.shift_deg else Complex(branch.tap)


def branch_admittances(branch: Branch) -> BranchAdmittances:
    return _pi(branch, Complex(branch.r, branch.x).inverse(), branch.b)


def _pi(branch: Branch, series: Complex, charging: Fraction) -> BranchAdmittances:
    own = series + Complex(ZERO, charging / 2)
    if branch.tap == 1 and not branch.shift_deg:  # most branches, and fractions are slow
        return BranchAdmittances(own, -series, -series, own)
    inverse_ratio = turns_ratio(branch).inverse()
    return BranchAdmittances(
        own * (1 / branch.tap**2), -series * inverse_ratio.conjugate(), -series * inverse_ratio, own
    )


class FloatBranches(NamedTuple):
    """Arrays with a column for each branch. `ends` are positions of nodes.

    `entries` are the four admittances without the `charging`, which is a susceptance at each end.
    """

    ends: NDArray[np.intp]
    ratio: NDArray[np.complex128]
    entries: NDArray[np.complex128]
    charging: NDArray[np.float64]


def float_branches(
    branches: Sequence[Branch], index: Mapping[int, int], nearest: bool = False
) -> FloatBranches:
    """With `nearest`, which is slower, each admittance is its exact value rounded once."""
    import numpy as np

    from algpf.numerics.terms import floats

    ends = np.array([(index[b.from_bus], index[b.to_bus]) for b in branches], dtype=np.intp)
    data = floats(x for b in branches for x in (b.r, b.x, b.b, b.tap, b.shift_deg))
    r, x, total, tap, shift = data.reshape(-1, 5).T
    ratio = tap.astype(np.complex128)
    for k in np.flatnonzero(shift).tolist():
        ratio[k] = complex(turns_ratio(branches[k]))
    with np.errstate(all="ignore"):
        series = 1 / (r + 1j * x)
        turns = np.array([1 / abs(ratio) ** 2, -1 / ratio.conj(), -1 / ratio, np.ones(len(ratio))])
        entries, charging = series * turns, total / 2 * turns[::3].real
    if not (np.isfinite(entries).all() and np.isfinite(charging).all()):
        raise InputError("a branch's admittance is too large for floating point.")
    for k, branch in enumerate(branches if nearest else ()):
        entries[:, k] = [*map(complex, _pi(branch, Complex(branch.r, branch.x).inverse(), ZERO))]
        charging[0, k] = branch.b / (2 * branch.tap**2)
    return FloatBranches(ends.reshape(-1, 2).T, ratio, entries.astype(complex), charging)
