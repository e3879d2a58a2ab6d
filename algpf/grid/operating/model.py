"""A network in floating point, with some of its parameters free."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from algpf.grid.formulations.floating import FloatFlow
from algpf.grid.formulations.layout import Phasors
from algpf.grid.model.laws import response
from algpf.grid.model.parameters import Parameter, value_of
from algpf.grid.model.sharing import Sharing
from algpf.grid.network import Network
from algpf.numerics.linear import null_vector
from algpf.numerics.terms import Floats, Terms, floats
from algpf.runtime.assurance import WARNING

_ROUNDING = 1e-9
_SEEN = 0.01  # of a null vector's largest entry, from which a voltage is the place to name


class FlowModel(FloatFlow):
    """The equations of a network's `circuit`. `base` has the case's own parameter values."""

    def __init__(
        self,
        network: Network,
        parameters: Sequence[Parameter] = (),
        scale_generation: bool = False,
        pinned: Sequence[Parameter] = (),
        *,
        switching: bool = False,
        sharing: Sharing = None,
        nearest: bool = False,
        stiff_currents: bool = True,
    ) -> None:
        circuit = network.circuit(parameters, pinned, scale_generation, switching, sharing)
        super().__init__(circuit, nearest, stiff_currents)
        self.network = network
        self.parameters = tuple(parameters)
        self.scale_generation, self.switching, self.sharing = scale_generation, switching, sharing
        self.base = floats(value_of(network, p.name) for p in parameters)
        self._pinned = [p.name for p in pinned if p.kind in ("Pd", "Qd")]

    def admits(self, values: Sequence[Fraction | float] | Floats) -> bool:
        """Tell whether these values leave every set-point positive, and no impedance zero."""
        at, circuit = floats(values), self.circuit
        impedances = (self.values(parts, at).any() for parts in circuit.impedances.values())
        held = (size for node, size in circuit.magnitudes.items() if node != circuit.ground)
        return bool((self.values(held, at) > 0).all()) and all(impedances)

    def network_at(self, values: Floats) -> Network:
        """Return the network at these parameter values."""
        if np.array_equal(values, self.base):
            return self.network
        named: dict[str, float | Fraction] = {
            p.name: float(value) for p, value in zip(self.parameters, values, strict=True)
        }
        named |= {name: value_of(self.network, name) for name in self._pinned}
        for node, (output, _) in self.circuit.generation.items():
            if output.parameter == "lam" and node not in self.circuit.directions:
                named[f"Pg{node}"] = float(output.value) * named["lam"]
        return self.network.with_values(named)

    def total_load(self, values: Floats) -> float:
        """Return the nominal active load of all buses at these parameter values."""
        if self.circuit.demand is not None:
            return float(self.values([self.circuit.demand], values)[0])
        amounts = (amount for load in self.circuit.loads.values() for amount, _ in load.active)
        total = self.values(amounts, values).sum()
        for load, inputs in self.circuit.models:
            total += float(load.size) * np.dot(
                load.formula.demand, [1, *self.values(inputs, values)]
            )
        for area, lam in self.circuit.areas:
            total += area.demand * self.values([lam], values)[0]
        return float(total)

    def zip_notes(self, z: Floats) -> list[str]:
        """Warn of fitted ZIP loads whose voltage is outside their range, in z or any row of it."""
        notes, sizes = [], abs(self.voltages(np.atleast_2d(z)))
        for fit in (fit for fit in self.network.zip_ranges if fit.bus in self.network.index):
            here = sizes[:, self.network.index[fit.bus]]
            v = here[abs(here - (fit.low + fit.high) / 2).argmax()]
            if not fit.low - _ROUNDING <= v <= fit.high + _ROUNDING:
                notes.append(
                    f"{WARNING}The voltage at bus {fit.bus} reaches {v:.4g}, outside the range "
                    f"{fit.low:g} to {fit.high:g} that its ZIP load was fitted over, so this may "
                    "be far off."
                )
        return notes

    def modelled_range(self, name: str) -> tuple[float, float] | None:
        """Return where all closed-form loads hold, if this is one of their further parameters."""
        ranges = (each for load in self.network.models for each in load.formula.ranges[2:])
        ends = [(each.low, each.high or 0.0) for each in ranges if each.name == name]
        return (max(low for low, _ in ends), min(high for _, high in ends)) if ends else None

    @cached_property
    def within_models(self) -> Terms:
        """Slacks that end where a device stops holding, as a closed-form load does."""
        return self.devices.bounds(["model"])[1] if self.circuit.devices else Terms.of([])

    def require_within_models(self, z: Floats) -> None:
        """Refuse a solution at which the model of a feeder or of an area does not hold."""
        for area, lam in self.circuit.areas:
            voltages = self.voltages(z)[self.positions(area.ties)]
            area.require(voltages, self.values([lam], z[self.size : self.width])[0])
        sizes = abs(self.voltages(z))
        for load, inputs in self.circuit.models:
            size = sizes[self.network.index[load.bus]]
            given = size, *self.values(inputs, z[self.size : self.width])
            for each, value in zip(load.formula.ranges, given, strict=True):
                each.require(value, load.formula.name)

    def by_load(self, z: Floats, weights: Floats) -> Floats:
        """Return how a sum of the nodes' balances moves with each one's Pd, and with its Qd.

        The `weights` have a row for the real parts and one for the imaginary. Where the nodes
        balance currents, the load is of constant power and lies across the node's voltage gauge.
        """
        names, rates, voltages = self.circuit.parameters, np.ones((2, self.nodes)), self.voltages(z)
        rates *= z[self.size + names.index("lam")] if "lam" in names else 1
        if self.circuit.ground is not None:
            spans = [gauge.span for gauge in self.network.voltage_gauges()]
            across = self.across(spans, weights[0] + 1j * weights[1])
            across /= self.across(spans, voltages)  # as a power S draws the current conj(S / U)
            found = np.zeros((2, self.nodes))
            found[:, self.ends(spans)[0]] = across.real, -across.imag
            return rates * found
        for p in self.parameters:
            if p.kind in ("Pd", "Qd"):
                rates[int(p.kind == "Qd"), self.circuit.index[p.target]] = 1
        for i, bus in enumerate(self.network.buses):
            if not bus.has_steady_laws:
                rates[:, i] *= [response(law, abs(voltages[i])) for law in bus.laws]
        return rates * weights

    def singular_place(self, equations: Terms, z: Floats) -> str:
        """Name the bus or the element that moves most freely where equations are singular."""
        null = abs(null_vector(equations, z))[: self.size]
        null = np.pad(null, (0, self.size - len(null)))
        sags, nodes = abs(self.voltages(null)), list(self.circuit.index)
        if sags.max() >= _SEEN * null.max():
            return f"bus {self.network.label(nodes[int(sags.round(9).argmax())])}"
        column = int(null.argmax())
        for each, end in zip(self.circuit.devices, self.first_states[1:], strict=True):
            if self.first_states[0] <= column < end:
                return each.device.name
        owners = {current: span for span, current in self.load_currents.items()}
        phasor = column % self.phasors if column < 2 * self.phasors else -1
        if phasor >= self.first_stiff:
            return self.stiff_elements[phasor - self.first_stiff]
        if phasor in owners:
            return f"the load at bus {self.network.label(owners[phasor][0])}"
        span = min(self.roots, key=lambda span: abs(z[self.roots[span]]), default=None)
        return f"bus {self.network.label(nodes[int(sags.argmax())] if span is None else span[0])}"


def reference_angles(network: Network) -> Floats:
    """Return the degrees that turn each bus's angle in the equations to the case's own."""
    angles = np.zeros(len(network.buses))
    for island in network.islands:
        if degrees := network.reference(island[0]).va_deg:
            angles[[network.index[number] for number in island]] = float(degrees)
    return angles


def stored_voltages(network: Network) -> Phasors:
    """Return the voltages in the case, with set-points where they are held, and slacks at zero."""
    buses = network.buses
    sizes = floats(bus.vm if bus.type == "pq" else network.setpoint(bus.id) for bus in buses)
    for number in network.remote_plants:
        sizes[network.index[number]] = network.stored_voltage(number)
    given = floats(bus.va_deg for bus in buses)
    angles, free = given - reference_angles(network), np.array([b.type != "slack" for b in buses])
    if not (free & (given != 0) & (angles != 0)).any():  # zeros beside a turned slack are defaults
        angles[free] = 0
    return np.asarray(np.where(sizes > 0, sizes, 1) * np.exp(1j * np.radians(angles)))
