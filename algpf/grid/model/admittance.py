"""Admittances of branches and buses, exactly and in floating point."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ONE, ZERO, Branch
from algpf.runtime.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Iterable

    from numpy.typing import NDArray
    from scipy.sparse import csr_array

_ROTATION_DENOMINATOR = 10**7


class Complex:
    """A complex number whose parts are Fractions, or polynomials."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Any = ZERO, imag: Any = ZERO) -> None:
        self.real = real
        self.imag = imag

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

    def inverse(self) -> Complex:
        norm = self.real**2 + self.imag**2
        return Complex(self.real / norm, -self.imag / norm)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Complex) and (self.real, self.imag) == (other.real, other.imag)

    def __hash__(self) -> int:
        return hash((self.real, self.imag))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __repr__(self) -> str:
        return f"Complex({self.real}, {self.imag})"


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
    quarters = round(degrees / 90)
    tangent = Fraction(math.tan(math.radians(degrees - 90 * quarters) / 2))
    if tangent:
        tangent = tangent.limit_denominator(math.ceil(_ROTATION_DENOMINATOR / abs(tangent)))
    point = Complex(1 - tangent**2, 2 * tangent) * (1 / (1 + tangent**2))
    for _ in range(quarters % 4):
        point = point * Complex(ZERO, ONE)
    return point


def slack_direction(network: NetworkData, number: int) -> Complex:
    """Return a slack's unit phasor in the equations: 1, unless its island has an earlier slack."""
    return rotation(network.bus(number).va_deg - network.reference(number).va_deg)


def turns_ratio(branch: Branch) -> Complex:
    return rotation(branch.shift_deg) * branch.tap if branch.shift_deg else Complex(branch.tap)


def branch_admittances(branch: Branch) -> BranchAdmittances:
    series = Complex(branch.r, branch.x).inverse()
    own = series + Complex(ZERO, branch.b / 2)
    if branch.tap == 1 and not branch.shift_deg:  # most branches, and fractions are slow
        return BranchAdmittances(own, -series, -series, own)
    inverse_ratio = turns_ratio(branch).inverse()
    return BranchAdmittances(
        own * (1 / branch.tap**2), -series * inverse_ratio.conjugate(), -series * inverse_ratio, own
    )


def admittances(network: NetworkData) -> dict[int, dict[int, Complex]]:
    """Return the exact bus admittance matrix as `Y[bus][other]`, by bus number."""
    matrix = {bus.id: {bus.id: Complex(bus.gs, bus.bs)} for bus in network.buses}
    for branch in network.branches:
        f, t = branch.from_bus, branch.to_bus
        places = (f, f), (f, t), (t, f), (t, t)
        for (row, column), entry in zip(places, branch_admittances(branch), strict=True):
            matrix[row][column] = matrix[row].get(column, Complex()) + entry
    return matrix


def floats(values: Iterable[Fraction]) -> NDArray[Any]:
    import numpy as np

    try:
        return np.array([value.numerator / value.denominator for value in values], dtype=float)
    except OverflowError:
        raise InputError("the network holds a number too large for floating point.") from None


class FloatBranches(NamedTuple):
    """Arrays over `network.branches`. The ends are positions in `network.buses`."""

    start: NDArray[Any]
    end: NDArray[Any]
    series: NDArray[Any]
    ratio: NDArray[Any]
    ff: NDArray[Any]
    ft: NDArray[Any]
    tf: NDArray[Any]
    tt: NDArray[Any]


def float_branches(network: NetworkData) -> FloatBranches:
    import numpy as np

    branches = network.branches
    start = np.array([network.index[branch.from_bus] for branch in branches], dtype=np.intp)
    end = np.array([network.index[branch.to_bus] for branch in branches], dtype=np.intp)
    ratio = floats(branch.tap for branch in branches).astype(complex)
    for position, branch in enumerate(branches):
        if branch.shift_deg:
            ratio[position] = complex(turns_ratio(branch))
    with np.errstate(all="ignore"):
        series = 1 / (floats(b.r for b in branches) + 1j * floats(b.x for b in branches))
        own = series + 0.5j * floats(branch.b for branch in branches)
        entries = own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own
    if not np.isfinite(entries).all():
        raise InputError("a branch's admittance is too large for floating point.")
    return FloatBranches(start, end, series, ratio, *entries)


def admittance_entries(network: NetworkData) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return rows, columns and values, of which those at one place add up. This needs no scipy."""
    import numpy as np

    lines = float_branches(network)
    diagonal = np.arange(len(network.buses))
    shunts = floats(b.gs for b in network.buses) + 1j * floats(b.bs for b in network.buses)
    return (
        np.concatenate([diagonal, lines.start, lines.start, lines.end, lines.end]),
        np.concatenate([diagonal, lines.start, lines.end, lines.start, lines.end]),
        np.concatenate([shunts, lines.ff, lines.ft, lines.tf, lines.tt]),
    )


def admittance_matrix(network: NetworkData) -> csr_array[Any]:
    """Return the sparse bus admittance matrix, in the order of `network.buses`."""
    from scipy.sparse import csr_array

    rows, columns, values = admittance_entries(network)
    return csr_array((values, (rows, columns)), shape=(len(network.buses),) * 2)
