"""Smaller power flow systems, from cutting a network at its cut vertices.

What hangs behind a cut vertex depends only on `w = |V|^2` there. A mesh is written in voltages
relative to that vertex. A bus on a radial line needs no voltage at all: its balance is linear in
`V conj(V_parent)`, which is eliminated, from the leaves up. One unknown remains, `w` at a PQ bus or
`Q` at a PV bus, with one equation, `|V conj(V_parent)|^2 = w w_parent`.

Wherever no cut vertex has `w = 0`, the solutions and multiplicities are those of `power_flow`. A
bus that draws constant power cannot have `w = 0`, so only those and the held buses are cut at.
"""

from collections.abc import Collection, Sequence

from flint import acb, arb, fmpq_mpoly

from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.grid.formulations.symbols import Symbols, magnitude_names
from algpf.grid.model.admittance import Complex
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.model.structure import Piece, pieces
from algpf.grid.network import Network
from algpf.numerics.balls import evaluate


class CutFlow:
    """The system of some whole parts of a network. No r or x may be among `params`.

    With `cut=False` it is the plain rectangular system of those parts.
    """

    def __init__(
        self, network: Network, buses: Collection[int], params: Sequence[str] = (), cut: bool = True
    ) -> None:
        self.network = network
        self.buses = tuple(buses)
        circuit = circuit_of(network, parse_parameters(network, params))
        self._admittance = {
            number: {other: entry.in_flint() for other, entry in row.items()}
            for number, row in circuit.matrix.items()
        }
        self._symbols = Symbols(circuit, ())
        self.pieces = pieces(network, buses, [n for n in buses if cut and self.is_live(n)])
        self.parent = {
            piece.buses[0]: parent
            for piece in self.pieces
            if cut and (parent := self._radial_parent(piece)) is not None
        }
        self._piece = {number: piece for piece in self.pieces for number in piece.buses}
        magnitudes = magnitude_names(circuit, [(number, None) for number in buses])
        self.magnitudes = tuple(magnitudes.values())
        ordered = [number for piece in self.pieces for number in piece.buses]
        variables = self.magnitudes + tuple(name for n in ordered for name in self.unknowns(n))
        self._symbols = Symbols(circuit, variables)

        self.square = {number: self._symbols.setpoint(number) ** 2 for number in network.slacks}
        for number in ordered:
            self.square[number] = self._square(number)
        self.product: dict[int, Complex] = {}  # V conj(V_parent) at each radial bus
        equations = [equation for n in reversed(ordered) for equation in self._equations(n)]
        for span, name in magnitudes.items():
            equations.append(self._symbols.magnitude_equation(span, name, self.square[span[0]]))
        self.system = PolynomialSystem(variables, tuple(equations), circuit.parameters)

    @property
    def anchors(self) -> list[int]:
        """The buses at whose `w = 0` this system and the original may differ."""
        cuts = {piece.anchor for piece in self.pieces} | set(self.parent.values())
        return [bus.id for bus in self.network.buses if bus.id in cuts]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The variables that are the two parts of a voltage."""
        return [(f"Ud{n}", f"Uq{n}") for n in self.buses if n not in self.parent]

    def unknowns(self, number: int) -> tuple[str, ...]:
        """Return the variables that belong to a bus, apart from its magnitude."""
        if number not in self.parent:
            return f"Ud{number}", f"Uq{number}"
        return (f"w{number}" if self.network.bus(number).type == "pq" else f"Qg{number}",)

    def radial_equation(self, number: int) -> fmpq_mpoly:
        """Return `|V conj(V_parent)|^2 - w w_parent`."""
        product, upstream = self.product[number], self.square[self.parent[number]]
        equation: fmpq_mpoly = product.real**2 + product.imag**2 - self.square[number] * upstream
        return equation

    def gain(self, child: int) -> Complex:
        """Return the factor with which a radial bus's conjugate product enters its parent's."""
        number = self.parent[child]
        row = self._admittance[number]
        gain: Complex = -(row[child] * row[self.parent[number]].inverse()).conjugate()
        return gain

    def supply(self) -> Complex:
        """Return what the slacks supply, if the system covers the whole network."""
        return sum(
            map(self.consumed, self.network.slacks), Complex(self._symbols.zero, self._symbols.zero)
        )

    def constant_demand(self, number: int) -> Complex:
        """Return what a PQ bus draws, net of generation, as its voltage goes to zero."""
        zero = self._symbols.zero
        return self._symbols.load((number, None), zero, zero) - self._symbols.generation(number)

    def is_live(self, number: int) -> bool:
        """Whether a bus has `w != 0` in every solution, for all but special parameter values."""
        return self.network.bus(number).type != "pq" or bool(self.constant_demand(number))

    def voltages(self, point: Sequence[arb]) -> dict[int, acb]:
        """Enclose the phasors of the slacks and of `buses` at a real solution."""

        def value(number: Complex) -> acb:
            return acb(evaluate(number.real, point), evaluate(number.imag, point))

        found = {number: value(self._relative(number, None)) for number in self.network.slacks}
        for piece in self.pieces:
            for number in piece.buses:
                if number in self.parent:
                    upstream = found[self.parent[number]].conjugate()
                    found[number] = value(self.product[number]) / upstream
                else:
                    frame = 1 if piece.anchor is None else found[piece.anchor]
                    found[number] = frame * value(self._relative(number, piece.anchor))
        return found

    def _radial_parent(self, piece: Piece) -> int | None:
        if len(piece.buses) > 1:
            return None
        row = self._admittance[piece.buses[0]]
        feeding = [n for n in row if n == piece.anchor or n in self.network.slacks]
        return feeding[0] if len(feeding) == 1 and row[feeding[0]] else None

    def _relative(self, number: int, anchor: int | None) -> Complex:
        """Return a voltage as a multiple of the anchor's, or outright if there is none."""
        if number == anchor:
            return Complex(self._symbols.zero + 1, self._symbols.zero)
        if number in self.network.slacks:
            return self._symbols.source(number)
        return Complex(*(self._symbols[name] for name in self.unknowns(number)))

    def _square(self, number: int) -> fmpq_mpoly:
        if self.network.bus(number).type == "pv":
            return self._symbols.setpoint(number) ** 2
        if number in self.parent:
            return self._symbols[f"w{number}"]
        square: fmpq_mpoly = self._in_piece(number, number, self._piece[number]).real
        return square

    def _in_piece(self, first: int, second: int, piece: Piece) -> Complex:
        scale = 1 if piece.anchor is None else self.square[piece.anchor]
        own, other = self._relative(first, piece.anchor), self._relative(second, piece.anchor)
        product: Complex = own * other.conjugate() * scale
        return product

    def _across(self, first: int, second: int) -> Complex:
        """Return `V conj(V')` for a bus and itself, or for two neighbours."""
        if first == second:
            return Complex(self.square[first], self._symbols.zero)
        if self.parent.get(second) == first:
            return self.product[second].conjugate()
        ends = [self._piece[number] for number in (first, second) if number in self._piece]
        return self._in_piece(first, second, max(ends, key=self.pieces.index, default=_SLACKS))

    def consumed(self, number: int) -> Complex:
        """Return a bus's load and outflow, less the term in its product with a radial parent."""
        total = self._symbols.load((number, None), self.square[number])
        for other, entry in self._admittance[number].items():
            if other != self.parent.get(number):
                total += self._across(number, other) * entry.conjugate()
        return total

    def _equations(self, number: int) -> list[fmpq_mpoly]:
        bus = self.network.bus(number)
        mismatch = self.consumed(number) - self._symbols.generation(number)
        if number in self.parent:
            if bus.type == "pv":  # its reactive output is the unknown, whatever was scheduled
                unknown = self._symbols[f"Qg{number}"]
                mismatch.imag += self._symbols.generation(number).imag - unknown
            parent = self.parent[number]
            self.product[number] = (
                -mismatch * self._admittance[number][parent].conjugate().inverse()
            )
            return [self.radial_equation(number)]
        if bus.type == "pq":
            return [mismatch.real, mismatch.imag]
        held = self._in_piece(number, number, self._piece[number]).real - self.square[number]
        return [mismatch.real, held]


_SLACKS = Piece(None, ())
