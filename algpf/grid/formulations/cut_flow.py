"""Smaller power flow systems, from cutting a network at its cut vertices.

What hangs behind a cut vertex depends only on `w = |V|^2` there. A mesh is written in voltages
relative to that vertex. A bus on a radial line needs no voltage at all: its balance is linear in
`V conj(V_parent)`, which is eliminated, from the leaves up. One unknown remains, `w` at a PQ bus or
`Q` at a PV bus, with one equation, `|V conj(V_parent)|^2 = w w_parent`.

Wherever no cut vertex has `w = 0`, the solutions and multiplicities are those of `power_flow`. A
bus that draws constant power cannot have `w = 0`, so only those and the held buses are cut at.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

from flint import acb, arb, fmpq_mpoly

from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.model.admittance import Complex, admittances, slack_direction
from algpf.grid.model.elements import Bus
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.model.structure import Piece, pieces
from algpf.grid.network import Network
from algpf.numerics.balls import evaluate
from algpf.runtime.numbers import to_fmpq


class CutFlow:
    """The system of some whole parts of a network. No r or x may be among `params`.

    With `cut=False` it is the plain rectangular system of those parts.
    """

    def __init__(
        self, network: Network, buses: Collection[int], params: Sequence[str] = (), cut: bool = True
    ) -> None:
        self.network = network
        self.buses = tuple(buses)
        self._params = tuple(params)
        self._free = {(p.kind, p.target): p.name for p in parse_parameters(network, params)}
        self._admittance = {
            number: {other: _exact(entry) for other, entry in row.items()}
            for number, row in admittances(network).items()
        }
        self._use_ring(())
        self.pieces = pieces(network, buses, [n for n in buses if cut and self.is_live(n)])
        self.parent = {
            piece.buses[0]: parent
            for piece in self.pieces
            if cut and (parent := self._radial_parent(piece)) is not None
        }
        self._piece = {number: piece for piece in self.pieces for number in piece.buses}
        self.magnitudes = tuple(f"Vm{n}" for n in buses if self._needs_magnitude(network.bus(n)))
        ordered = [number for piece in self.pieces for number in piece.buses]
        variables = self.magnitudes + tuple(name for n in ordered for name in self.unknowns(n))
        self._use_ring(variables)

        self.square = {number: self.setpoint(number) ** 2 for number in network.slacks}
        for number in ordered:
            self.square[number] = self._square(number)
        self.product: dict[int, Complex] = {}  # V conj(V_parent) at each radial bus
        equations = [equation for n in reversed(ordered) for equation in self._equations(n)]
        equations += [self._symbol[m] ** 2 - self.square[int(m[2:])] for m in self.magnitudes]
        self.system = PolynomialSystem(variables, tuple(equations), self._params)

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

    def supply(self) -> Complex:
        """Return what the slacks supply, if the system covers the whole network."""
        return sum(map(self.consumed, self.network.slacks), Complex(self._zero, self._zero))

    def constant_demand(self, number: int) -> Complex:
        """Return what a PQ bus draws, net of generation, as its voltage goes to zero."""
        bus = self.network.bus(number)
        return self._load(bus, self._zero, self._zero) - self._generation(bus)

    def is_live(self, number: int) -> bool:
        """Whether a bus has `w != 0` in every solution, for all but special parameter values."""
        return self.network.bus(number).type != "pq" or bool(self.constant_demand(number))

    def setpoint(self, number: int) -> fmpq_mpoly:
        """Return the voltage magnitude held at a PV or slack bus."""
        if ("Vg", number) not in self._free and self.network.bus(number).type == "slack":
            return self._quantity("V", -1, self.network.setpoint(number))
        return self._quantity("Vg", number, self.network.setpoint(number))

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

    def _use_ring(self, variables: tuple[str, ...]) -> None:
        context = ring(variables + self._params)
        self._symbol = dict(zip(context.names(), context.gens(), strict=True))
        self._zero = context.constant(0)

    def _radial_parent(self, piece: Piece) -> int | None:
        if len(piece.buses) > 1:
            return None
        row = self._admittance[piece.buses[0]]
        feeding = [n for n in row if n == piece.anchor or n in self.network.slacks]
        return feeding[0] if len(feeding) == 1 and row[feeding[0]] else None

    def _needs_magnitude(self, bus: Bus) -> bool:
        active = bus.zip_p[1] and (bus.pd or ("Pd", bus.id) in self._free)
        reactive = bus.zip_q[1] and (bus.qd or ("Qd", bus.id) in self._free)
        return bus.type == "pq" and bool(active or reactive)

    def _quantity(self, kind: str, target: int, value: Fraction | fmpq_mpoly) -> fmpq_mpoly:
        if (kind, target) in self._free:
            return self._symbol[self._free[kind, target]]
        return self._zero + (to_fmpq(value) if isinstance(value, Fraction) else value)

    def _load(self, bus: Bus, square: fmpq_mpoly, magnitude: fmpq_mpoly) -> Complex:
        scale = self._quantity("lam", -1, Fraction(1))
        parts = []
        for kind, nominal, shares in (("Pd", bus.pd, bus.zip_p), ("Qd", bus.qd, bus.zip_q)):
            z, i, p = map(to_fmpq, shares)
            size = self._quantity(kind, bus.id, scale * to_fmpq(nominal))
            parts.append(size * (z * square + i * magnitude + p))
        return Complex(*parts)

    def _generation(self, bus: Bus) -> Complex:
        pg, qg = self.network.generation(bus.id)
        reactive = self._symbol.get(f"Qg{bus.id}", self._zero + to_fmpq(qg))
        return Complex(self._quantity("Pg", bus.id, pg), reactive)

    def _relative(self, number: int, anchor: int | None) -> Complex:
        """Return a voltage as a multiple of the anchor's, or outright if there is none."""
        if number == anchor:
            return Complex(self._zero + 1, self._zero)
        if number in self.network.slacks:
            unit = _exact(slack_direction(self.network, number))
            return Complex(unit.real * self.setpoint(number), unit.imag * self.setpoint(number))
        return Complex(*(self._symbol[name] for name in self.unknowns(number)))

    def _square(self, number: int) -> fmpq_mpoly:
        if self.network.bus(number).type == "pv":
            return self.setpoint(number) ** 2
        if number in self.parent:
            return self._symbol[f"w{number}"]
        return self._in_piece(number, number, self._piece[number]).real

    def _in_piece(self, first: int, second: int, piece: Piece) -> Complex:
        scale = 1 if piece.anchor is None else self.square[piece.anchor]
        own, other = self._relative(first, piece.anchor), self._relative(second, piece.anchor)
        product: Complex = own * other.conjugate() * scale
        return product

    def _across(self, first: int, second: int) -> Complex:
        """Return `V conj(V')` for a bus and itself, or for two neighbours."""
        if first == second:
            return Complex(self.square[first], self._zero)
        if self.parent.get(second) == first:
            return self.product[second].conjugate()
        ends = [self._piece[number] for number in (first, second) if number in self._piece]
        return self._in_piece(first, second, max(ends, key=self.pieces.index, default=_SLACKS))

    def consumed(self, number: int) -> Complex:
        """Return a bus's load and outflow, less the term in its product with a radial parent."""
        bus = self.network.bus(number)
        held = bus.type != "pq"
        magnitude = self.setpoint(number) if held else self._symbol.get(f"Vm{number}", self._zero)
        total = self._load(bus, self.square[number], magnitude)
        for other, entry in self._admittance[number].items():
            if other != self.parent.get(number):
                total += self._across(number, other) * entry.conjugate()
        return total

    def _equations(self, number: int) -> list[fmpq_mpoly]:
        bus = self.network.bus(number)
        mismatch = self.consumed(number) - self._generation(bus)
        if number in self.parent:
            parent = self.parent[number]
            product = -mismatch * self._admittance[number][parent].conjugate().inverse()
            self.product[number] = product
            return [product.real**2 + product.imag**2 - self.square[number] * self.square[parent]]
        if bus.type == "pq":
            return [mismatch.real, mismatch.imag]
        held = self._in_piece(number, number, self._piece[number]).real - self.square[number]
        return [mismatch.real, held]


_SLACKS = Piece(None, ())


def _exact(value: Complex) -> Complex:
    return Complex(to_fmpq(value.real), to_fmpq(value.imag))
