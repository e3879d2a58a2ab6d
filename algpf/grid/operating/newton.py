"""The power flow in floating point, and Newton's method with an optimal multiplier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algpf.grid.model.admittance import admittance_entries, floats, slack_direction
from algpf.grid.network import Network
from algpf.runtime.run import Run

Array = NDArray[Any]

DENSE_SIZE = 200  # up to here, a dense solve is quicker than importing scipy
TOLERANCE = 1e-11
MAX_ITERATIONS = 60
_LARGE_SHIFT_DEG = 20
_ROUNDING = 8 * np.finfo(float).eps


class Entries(NamedTuple):
    """A sparse square matrix. Values at one place add up."""

    rows: Array
    columns: Array
    values: Array
    size: int

    def dense(self) -> Array:
        flat = np.bincount(self.rows * self.size + self.columns, self.values, self.size**2)
        return flat.reshape(self.size, self.size)

    def sparse(self) -> Any:
        from scipy.sparse import csc_array

        return csc_array((self.values, (self.rows, self.columns)), shape=(self.size, self.size))

    def solve(self, right: Array) -> Array:
        """Solve a linear system. Raises `numpy.linalg.LinAlgError` if it is singular."""
        if self.size <= DENSE_SIZE:
            return np.linalg.solve(self.dense(), right)
        from scipy.sparse.linalg import splu

        try:
            return np.asarray(splu(self.sparse()).solve(right))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None


@dataclass(frozen=True, eq=False)
class FloatModel:
    """A network as arrays over `network.buses`; change them with `dataclasses.replace`.

    A state holds the angles of `angle_buses` and then the magnitudes of `pq_buses`. The mismatch
    is the active power at the former and then the reactive power at the latter.
    """

    rows: Array  # the entries of the admittance matrix
    columns: Array
    admittance: Array
    generation: Array
    load: Array  # three rows: constant impedance, current and power
    vm: Array  # set-points where they are held, and elsewhere the case's own start
    va: Array  # radians from the island's first slack
    angle_buses: Array
    pq_buses: Array

    @staticmethod
    def of(network: Network) -> FloatModel:
        buses = network.buses
        generation = np.zeros(len(buses), complex)
        np.add.at(
            generation,
            [network.index[generator.bus] for generator in network.generators],
            floats(g.pg for g in network.generators)
            + 1j * floats(g.qg for g in network.generators),
        )
        active = floats(share for bus in buses for share in bus.zip_p).reshape(-1, 3).T
        reactive = floats(share for bus in buses for share in bus.zip_q).reshape(-1, 3).T
        load = active * floats(b.pd for b in buses) + 1j * reactive * floats(b.qd for b in buses)
        vm = floats(bus.vm if bus.type == "pq" else network.setpoint(bus.id) for bus in buses)
        va = np.radians(floats(bus.va_deg for bus in buses) - reference_angles(network))
        if not _has_angles(network):
            va[:] = 0
        for number in network.slacks:
            va[network.index[number]] = np.angle(complex(slack_direction(network, number)))
        types = np.array([bus.type for bus in buses])
        return FloatModel(
            *admittance_entries(network),
            generation,
            load,
            np.where(vm > 0, vm, 1.0),
            va,
            np.flatnonzero(types != "slack"),
            np.flatnonzero(types == "pq"),
        )

    def state(self, voltages: Array | None = None) -> Array:
        """Return the state of these phasors, or by default the case's own start."""
        vm, va = (self.vm, self.va) if voltages is None else (abs(voltages), np.angle(voltages))
        return np.concatenate([va[self.angle_buses], vm[self.pq_buses]])

    def flat_state(self) -> Array:
        return np.concatenate([np.zeros(len(self.angle_buses)), np.ones(len(self.pq_buses))])

    def polar(self, state: Array) -> tuple[Array, Array]:
        vm, va = self.vm.copy(), self.va.copy()
        va[self.angle_buses], vm[self.pq_buses] = np.split(state, [len(self.angle_buses)])
        return vm, va

    def voltages(self, state: Array) -> Array:
        vm, va = self.polar(state)
        return np.asarray(vm * np.exp(1j * va))

    def currents(self, voltages: Array) -> Array:
        terms = self.admittance * voltages[self.columns]
        return np.bincount(self.rows, terms.real) + 1j * np.bincount(self.rows, terms.imag)

    def demand(self, voltages: Array) -> Array:
        """Return the complex load of each bus at these voltages."""
        vm = abs(voltages)
        return np.asarray((self.load[0] * vm + self.load[1]) * vm + self.load[2])

    def supply(self, voltages: Array) -> Array:
        """Return the complex power that the generators of each bus must supply."""
        return np.asarray(voltages * self.currents(voltages).conj() + self.demand(voltages))

    def select(self, powers: Array) -> Array:
        """Arrange complex bus powers as the mismatch is arranged."""
        return np.concatenate([powers.real[self.angle_buses], powers.imag[self.pq_buses]])

    def mismatch(self, state: Array) -> Array:
        return self.select(self.supply(self.voltages(state)) - self.generation)

    def tolerance(self, state: Array) -> Array:
        """Return the mismatch that counts as zero; rounding leaves more next to a short line."""
        vm = abs(self.polar(state)[0])
        size = vm * np.bincount(self.rows, abs(self.admittance) * vm[self.columns])
        return TOLERANCE + _ROUNDING * self.select(size * (1 + 1j))

    def jacobian(self, state: Array) -> Entries:
        vm, va = self.polar(state)
        unit = np.exp(1j * va)
        voltages = vm * unit
        own = unit * self.currents(voltages).conj()
        load_slope = 2 * self.load[0] * vm + self.load[1] * np.sign(vm)
        mutual = voltages[self.rows] * (self.admittance * unit[self.columns]).conj()
        by_angle = 1j * np.concatenate([-mutual * vm[self.columns], own * vm])
        by_magnitude = np.concatenate([mutual, own + load_slope])

        buses = np.arange(len(vm))
        size = len(self.angle_buses) + len(self.pq_buses)
        angle, magnitude = np.full((2, len(vm)), -1)
        angle[self.angle_buses] = np.arange(len(self.angle_buses))
        magnitude[self.pq_buses] = np.arange(len(self.angle_buses), size)
        i, k = np.concatenate([self.rows, buses]), np.concatenate([self.columns, buses])
        rows = np.concatenate([angle[i], angle[i], magnitude[i], magnitude[i]])
        columns = np.concatenate([angle[k], magnitude[k], angle[k], magnitude[k]])
        values = np.concatenate(
            [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        )
        kept = (rows >= 0) & (columns >= 0)
        return Entries(rows[kept], columns[kept], values[kept], size)


def _has_angles(network: Network) -> bool:
    """Whether the case gives starting angles; zeros beside a turned slack are only defaults."""
    return any(
        bus.va_deg and bus.va_deg != network.reference(bus.id).va_deg
        for bus in network.buses
        if bus.type != "slack"
    )


def reference_angles(network: Network) -> Array:
    """Return the degrees that turn each bus's angle in the equations to the case's own."""
    return floats(network.reference(bus.id).va_deg for bus in network.buses)


class NewtonOutcome(NamedTuple):
    converged: bool
    state: Array
    voltages: Array
    iterations: int
    mismatch: float  # the largest, in per unit


def newton(model: FloatModel, start: Array, run: Run | None = None) -> NewtonOutcome:
    """Iterate from a state. The mismatch never grows, so a hopeless case stalls and ends."""

    def excess(state: Array) -> tuple[Array, Array]:
        mismatch = model.mismatch(state)
        return mismatch, np.where(abs(mismatch) <= model.tolerance(state), 0, mismatch)

    state, iterations = start, 0
    with np.errstate(all="ignore"):
        mismatch, error = excess(state)
        while error.any() and iterations < MAX_ITERATIONS:
            if run is not None:
                run.check()
            try:
                step = model.jacobian(state).solve(-mismatch)
            except np.linalg.LinAlgError:
                break
            multiplier = optimal_multiplier(error, excess(state + step)[1])
            while multiplier > 1e-8:
                new_mismatch, new_error = excess(state + multiplier * step)
                if new_error @ new_error < error @ error:
                    break
                multiplier /= 2
            else:
                break
            state, mismatch, error = state + multiplier * step, new_mismatch, new_error
            iterations += 1
        largest = float(abs(mismatch).max(initial=0))
        converged = bool(np.isfinite(largest)) and not error.any()
        return NewtonOutcome(converged, state, model.voltages(state), iterations, largest)


def optimal_multiplier(here: Array, after_full_step: Array) -> float:
    """Return the first minimum of `|(1 - m) here + m^2 after_full_step|` (Iwamoto and Tamura)."""
    aa, ac, cc = here @ here, here @ after_full_step, after_full_step @ after_full_step
    slope = np.array([2 * cc, -3 * ac, aa + 2 * ac, -aa]) / aa
    if not np.isfinite(slope).all():
        return 0.0
    if cc < 1e-12 * aa:
        return 1.0
    roots = np.roots(slope)
    return float(min(roots.real[(roots.imag == 0) & (roots.real > 0)], default=1.0))


def operating_point(network: Network, run: Run | None = None) -> NewtonOutcome:
    """Run Newton's method from the case's own voltages and, if that fails, from other starts."""
    model = FloatModel.of(network)
    own, flat = model.state(), model.flat_state()
    # Where flat is a singular point, as with resistive lines between PV buses, step off it.
    starts = [own, flat, flat + 0.05 * np.sin(np.arange(1, len(flat) + 1))]
    if any(abs(branch.shift_deg) >= _LARGE_SHIFT_DEG for branch in network.branches):
        # From angles that ignore a transformer's vector group, Newton finds a low solution.
        shifted = model.state(np.exp(1j * _shifted_angles(network, model)))
        starts.insert(int(_has_angles(network)), shifted)
    failures = []
    for position, start in enumerate(starts):
        if not any(np.array_equal(start, earlier) for earlier in starts[:position]):
            outcome = newton(model, start, run)
            if outcome.converged:
                return outcome
            failures.append(outcome)
    return min(failures, key=lambda outcome: outcome.mismatch)


def _shifted_angles(network: Network, model: FloatModel) -> Array:
    """Return the angles that the phase shifts alone give, along a tree from each slack."""
    steps: dict[int, list[tuple[int, float]]] = {bus.id: [] for bus in network.buses}
    for branch in network.branches:
        shift = np.radians(float(branch.shift_deg % 360))
        steps[branch.from_bus].append((branch.to_bus, -shift))
        steps[branch.to_bus].append((branch.from_bus, shift))
    angles = {number: model.va[network.index[number]] for number in network.slacks}
    reached = list(angles)
    for number in reached:
        for neighbour, step in steps[number]:
            if neighbour not in angles:
                angles[neighbour] = angles[number] + step
                reached.append(neighbour)
    return np.array([angles[bus.id] for bus in network.buses])
