"""A circuit with wiring as an exact polynomial system, in which the nodes balance currents.

It is exact for the data in per unit, rounded to 15 digits. For counting and solving, the nodes
without loads are eliminated first (Kron's reduction), which changes no solution.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import fmpq_mpoly

from algpf.grid.formulations.exact import FORMS, ExactFlow, ExactPhasor
from algpf.grid.model.admittance import Complex
from algpf.grid.model.amounts import Load
from algpf.grid.model.circuit import Circuit
from algpf.grid.model.phases import decimal
from algpf.grid.model.wiring import Wiring
from algpf.runtime.errors import InputError, LimitError

MOST_NODES = 300
ROUNDED = "The equations are exact for the feeder's data in per unit, rounded to 15 digits."

Matrix = dict[tuple[int, int], Complex]


class ExactPhases(ExactFlow):
    """If the equations are `reduced`, `voltages` restores the other nodes."""

    def __init__(
        self,
        circuit: Circuit,
        form: str,
        modes: Sequence[int] | None = None,
        reduced: bool = False,
    ) -> None:
        assert circuit.wiring is not None
        if form not in FORMS[:2]:
            raise InputError(f"a three-phase feeder has the forms {' and '.join(FORMS[:2])}.")
        if len(circuit.index) - 1 > MOST_NODES:
            raise LimitError(
                f"{circuit.name} has {len(circuit.index) - 1} nodes, and exact equations are "
                f"limited to {MOST_NODES}. Use solve --method newton, or margin."
            )
        if reduced and circuit.devices:
            raise InputError(
                f"{circuit.name} is one system of polynomials only with --controls hold and "
                "--load-law keep, and without devices."
            )
        self._wiring, self._nodes = circuit.wiring, list(circuit.index)
        self._at = [self._nodes[position] for position in circuit.wiring.nodes.tolist()]
        self._eliminated: list[tuple[int, dict[int, complex]]] = []
        self._conductors: dict[int, ExactPhasor] = {}
        self._entries = list(_entries(circuit.wiring))
        circuit = _absorbed(circuit)
        super().__init__(self._reduced(circuit) if reduced else circuit, form, modes)

    def supplied(self) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """Return the active and the reactive power into the terminals."""
        total = nothing = self.voltage[0]
        for k, position in enumerate(self._wiring.terminals.tolist()):
            node = self._nodes[position]
            into = self._outflow[node]
            if self._wiring.feeds is not None:
                into = nothing.minus(self._conductors[int(self._wiring.feeds[k])])
            total = total.plus(self.voltage[node].power(into))
        return self.parts(total)

    def voltages(self, point: Sequence[complex]) -> list[complex]:
        """Return the phasor of each node and the ground, at a real solution in conjugate form."""
        circuit = self.circuit
        found = {
            n: float(circuit.magnitudes[n].value) * complex(d)
            for n, d in circuit.directions.items()
        }
        found |= zip(self.free, point[::2], strict=False)
        for node, weights in reversed(self._eliminated):
            found[node] = sum(weight * found[other] for other, weight in weights.items())
        return [found[node] for node in self._nodes]

    def _writers(self) -> dict[str, Callable[[Any], fmpq_mpoly]]:
        def current(key: tuple[str, int, int]) -> fmpq_mpoly:
            link, conductor, part = key
            return self.parts(self._conductors[self._wiring.first[link] + conductor])[part]

        return super()._writers() | {"current": current}

    def _add_wiring(self) -> None:
        if self.circuit.wiring is None:  # it is in the reduced admittances
            return
        voltages = [self.voltage[node] for node in self._at]
        by_current = {}
        for each, names in zip(self.circuit.devices, self.devices.names, strict=True):
            for scaling in each.device.scalings():
                name = names[list(each.device.unknowns).index(scaling.unknown)]
                factor = Complex(self.symbols[name], self.symbols.zero)
                for conductor in (self._wiring.first[scaling.link] + k for k in scaling.conductors):
                    by_current[conductor] = factor
                    if scaling.voltages:
                        voltages[conductor] = voltages[conductor].times(factor)
        currents = self._conductors = dict.fromkeys(range(len(self._at)), self.voltage[0])
        for row, column, entry in self._entries:
            currents[row] = currents[row].plus(voltages[column].times(entry.in_flint()))
        for conductor, factor in by_current.items():
            currents[conductor] = currents[conductor].times(factor)
        for conductor, node in enumerate(self._at):
            self._outflow[node] = self._outflow[node].plus(currents[conductor])

    def _balance(self, node: int) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        return self._vanishing(self._outflow[node])

    def _balanced(
        self, node: int, label: Callable[[int], object], powers: Sequence[str]
    ) -> list[str]:
        kinds = ("", "conjugate ") if self._conjugate else ("real ", "imaginary ")
        return [f"{kind}current at node {node}, which is {label(node)}" for kind in kinds]

    def _reduced(self, circuit: Circuit) -> Circuit:
        """Eliminate the nodes without loads, those of fewest neighbours first."""
        whole = dict(circuit.admittances)
        for first, second, entry in self._entries:
            if self._at[first] and self._at[second]:
                _add(whole, self._at[first], self._at[second], entry)
        circuit = replace(circuit, admittances=whole, wiring=None)
        rows = {
            n: {k: y.in_flint() for k, y in row.items() if y} for n, row in circuit.matrix.items()
        }
        passive = (
            {*rows} - {*circuit.directions} - {node for span in circuit.loads for node in span}
        )
        while pivots := [node for node in passive if rows[node].get(node)]:
            node = min(pivots, key=lambda n: (len(rows[n]), n))
            passive.remove(node)
            inverse = -rows[node].pop(node).inverse()
            weights = {other: y * inverse for other, y in rows.pop(node).items()}
            for row in (row for row in rows.values() if node in row):
                coupling = row.pop(node)
                for other, weight in weights.items():
                    row[other] = (
                        coupling * weight + row[other] if other in row else coupling * weight
                    )
            self._eliminated.append((node, {other: complex(w) for other, w in weights.items()}))
        matrix = {
            (node, other): Complex(*(Fraction(int(x.p), int(x.q)) for x in (y.real, y.imag)))
            for node, row in rows.items()
            for other, y in row.items()
        }
        return replace(circuit, index={node: k for k, node in enumerate(rows)}, admittances=matrix)


def _rounded(number: complex) -> Complex:
    return Complex(decimal(number.real), decimal(number.imag))


def _entries(wiring: Wiring) -> Iterator[tuple[int, int, Complex]]:
    """Yield the admittances between conductors. A stiff part's are multiplied out exactly."""
    listed = wiring.rows.tolist(), wiring.columns.tolist(), wiring.entries.tolist()
    yield from ((row, column, _rounded(y)) for row, column, y in zip(*listed, strict=True) if y)
    for part in wiring.stiff:
        first = wiring.first[part.link]
        for row, i in zip(*part.spread.nonzero(), strict=True):
            for j, column in zip(*part.drop.nonzero(), strict=True):
                spread, y, drop = part.spread[row, i], part.admittance[i, j], part.drop[j, column]
                entry = _rounded(spread) * _rounded(y) * _rounded(drop)
                yield first + int(row), first + int(column), entry


def _add(matrix: Matrix, row: int, column: int, entry: Complex) -> None:
    matrix[row, column] = matrix.get((row, column), Complex()) + entry


def _absorbed(circuit: Circuit) -> Circuit:
    """Make each constant impedance an admittance. As a power it would allow a short circuit."""
    loads, matrix = {}, Matrix()
    for (start, end), load in circuit.loads.items():
        g, b = (
            sum((a.value for a, e in parts if e == 2 and not a.moves), Fraction()) for parts in load
        )
        for row, column in ((i, j) for i in (start, end) for j in (start, end) if i and j):
            _add(matrix, row, column, Complex(g, -b) * (1 if row == column else -1))
        rest = Load(*(tuple((a, e) for a, e in parts if e != 2 or a.moves) for parts in load))
        if any(rest):
            loads[start, end] = rest
    return replace(circuit, admittances=matrix, loads=loads)
