"""A circuit of any size as floating-point `Terms` in its states and parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from algpf.grid.formulations.branch_flows import BranchFlows, stiff_branches
from algpf.grid.formulations.layout import Layout, Phasors
from algpf.grid.formulations.set_points import SetPoints
from algpf.grid.formulations.stiff_links import StiffLinks, entries_of
from algpf.grid.model.admittance import float_branches
from algpf.grid.model.circuit import Circuit
from algpf.grid.model.elements import ONE
from algpf.numerics.modes import Modes, Switches
from algpf.numerics.terms import Floats, Indices, PlacedTerm, Term, Terms

if TYPE_CHECKING:
    from algpf.grid.formulations.device_terms import DeviceTerms, Writers
    from algpf.grid.formulations.link_currents import LinkCurrents


class FloatFlow(Layout):
    """The equations of a circuit, in the unknowns of its `Layout`.

    Each phasor has two rows of mismatch: all real parts come first, and then all imaginary ones. A
    node's is its balance of power, or of current where the circuit has a ground. That of a load's
    current is the load's power, and that of a stiff link's is Ohm's law.

    With `nearest`, which is slower, each coefficient is its exact value rounded once. Without
    `stiff_currents`, every branch is an admittance.
    """

    def __init__(
        self, circuit: Circuit, nearest: bool = False, stiff_currents: bool = True
    ) -> None:
        self.lines = float_branches(circuit.branches, circuit.index, nearest)
        stiff = stiff_branches(circuit, self.lines)[: None if stiff_currents else 0]
        wiring = circuit.wiring
        wired = 0 if wiring is None else sum(len(part.admittance) for part in wiring.stiff)
        super().__init__(circuit, len(stiff) + wired)
        self.has_stiff_links = self.first_stiff < self.phasors
        self.branch_flows = BranchFlows(self, self.lines, stiff)
        self.unwatched = self.sources[:0] if wiring is None else wiring.unwatched

    @cached_property
    def links(self) -> LinkCurrents:
        from algpf.grid.formulations.link_currents import LinkCurrents

        assert self.circuit.wiring is not None
        return LinkCurrents(self, self.circuit.wiring)

    @cached_property
    def devices(self) -> DeviceTerms:
        from algpf.grid.formulations.device_terms import DeviceTerms

        def outputs(nodes: list[int]) -> Terms:
            return self.outputs.select(self.phasors + self.positions(nodes))

        def currents(keys: list[tuple[str, int, int]]) -> Terms:
            wiring = self.circuit.wiring
            assert wiring is not None
            rows = [wiring.first[link] + k + part * len(wiring.nodes) for link, k, part in keys]
            return self.links.currents.select(rows)

        writers: Writers = {"square": self.squares_across, "output": outputs, "current": currents}
        return DeviceTerms(self, writers, self.first_device_row, self.governed_rows)

    @cached_property
    def switches(self) -> Switches:
        if not self.circuit.devices:
            return Switches.none()
        return self.devices.switches()

    @cached_property
    def carried(self) -> Terms:
        """The mismatch without the loads and the generation."""
        ends, count = self.lines.ends.ravel(), self.phasors
        carried = self.branch_flows.series.gathered(np.append(ends, count + ends), 2 * count)
        parts = [self._leaving] if self.circuit.wiring or self.load_currents else []
        if self.load_currents:
            currents = np.tile(list(self.load_currents.values()), 2)
            nodes = self.ends(self.load_currents).ravel()
            signs = np.repeat([-1 + 0j, 1], len(self.load_currents)) * (nodes >= 0)
            parts.append(self.power_terms(count, currents, nodes, currents, signs))
        if self.has_stiff_links:
            parts.append(self._ohms_law)
        if self.circuit.devices:
            parts.append(self.devices.drawn(are_loads=False))
        return carried.plus(*parts) if parts else carried

    @cached_property
    def drawn(self) -> Terms:
        """The powers that the loads, the shunts and the charging of lines draw."""
        loads: list[PlacedTerm] = []
        impedances: list[PlacedTerm] = []  # whose last factor is the number of a span
        spans = list(self.circuit.loads)
        for k, (span, load) in enumerate(self.circuit.loads.items()):
            row = self.row_of(span)
            for place, parts in (row, load.active), (self.phasors + row, load.reactive):
                for amount, exponent in parts:
                    factors = self.factor_of[amount.parameter]
                    if exponent == 2:
                        impedances.append((place, amount.value, (*factors, self.width + k)))
                    elif exponent:
                        loads.append((place, amount.value, (self.power(span, exponent), *factors)))
                    else:
                        loads.append((place, amount.value, factors))
        admittances, ends = self.circuit.admittances, self.lines.ends.ravel()
        rows, columns = (self.positions(place[k] for place in admittances) for k in (0, 1))
        rows, columns = np.append(rows, ends), np.append(columns, ends)
        entries = np.append([*map(complex, admittances.values())], 1j * self.lines.charging)
        others = [self.power_terms(self.phasors, rows, rows, columns, entries)]
        if impedances:
            terms = Terms.scatter(2 * self.phasors, impedances)
            others.append(terms.expanded(self.width, self.squares_across(spans))[0])
        if self.circuit.devices:
            others.append(self.devices.drawn(are_loads=True))
        return Terms.scatter(2 * self.phasors, loads).plus(*others)

    @cached_property
    def outputs(self) -> Terms:
        """The powers that the generators at each node must supply."""
        return self.carried.plus(self.drawn)

    @cached_property
    def scheduled(self) -> Terms:
        """The powers that the generators at each node are to supply."""
        index, factor = self.circuit.index, self.factor_of
        powers = [
            (offset + index[node], value, factor[name])
            for node, (active, reactive) in self.circuit.generation.items()
            for offset, amount in ((0, active), (self.phasors, reactive))
            for value, name in amount.terms
        ]
        return Terms.scatter(2 * self.phasors, powers)

    @cached_property
    def supplies(self) -> Terms:
        """The active and the reactive power that the sources supply."""
        if self.circuit.wiring is not None:
            return self.terminal_powers.gathered(
                np.repeat([0, 1], len(self.circuit.wiring.terminals)), 2
            )
        rows = np.full((2, self.phasors), -1)
        rows[:, self.sources] = [[0], [1]]
        return self.carried.gathered(rows.ravel(), 2).plus(self.drawn.gathered(rows.ravel(), 2))

    @cached_property
    def terminal_powers(self) -> Terms:
        """The active power into each terminal of the wiring, and then the reactive."""
        return self.links.terminal_powers(self._leaving)

    @property
    def phases(self) -> list[int]:
        """The numbers of the phases that are supplied apart, if any are."""
        return [] if self.circuit.wiring is None else list(self.circuit.wiring.phases)

    @cached_property
    def phase_powers(self) -> Terms:
        """The active and the reactive power into each of the `phases` in turn."""
        if (wiring := self.circuit.wiring) is None:
            return Terms.of([])
        rows = np.full((2, len(wiring.terminals)), -1)
        for k, places in enumerate(wiring.phases.values()):
            rows[:, places] = [[2 * k], [2 * k + 1]]
        return self.terminal_powers.gathered(rows.ravel(), 2 * len(wiring.phases))

    def balances(self, freed: Iterable[int] = ()) -> Indices:
        """Return the rows of mismatch that the `equations` begin with.

        With the positions of some PV buses, return those that they would as PQ buses.
        """
        balanced = np.ones((2, self.phasors), dtype=bool)
        balanced[:, self.sources] = balanced[1, self.regulated] = False
        balanced[1, list(freed)] = True
        balanced[0, self.positions(slack for slack, _ in self.circuit.shares)] = True
        return np.flatnonzero(balanced)

    def fixed_equations(self, mismatch: Terms | None = None) -> Terms:
        """Return `size` equations, but for what the `switches` add. They hold a `mismatch` at zero.

        By default that is the outputs less what is scheduled. After the balances come the
        set-points, the sources, and the definitions of the auxiliary states.
        """
        if mismatch is None:
            mismatch = self.carried.plus(self.drawn, -self.scheduled)
        if self.imbalances:
            mismatch = mismatch.plus(-self._shared)
        return mismatch.select(self.balances()).over(self._set_points.terms, self._definitions)

    def equations(self, modes: Modes | None = None) -> Terms:
        """Return the equations in some modes, or by default in each device's first."""
        return self.switches.applied(self.fixed_equations(), modes)

    def unloaded_equations(self) -> Terms:
        """Return linear equations for the phasors of the wiring, when no load draws a current."""
        idle = np.array(list(self.load_currents.values()), np.intp)
        nothing = self.currents(self.phasors, idle, idle, np.ones(len(idle), complex))
        mismatch = self._leaving.plus(nothing, self._ohms_law)
        return self.fixed_equations(mismatch).select(np.arange(2 * self.phasors))

    def first_guess(self) -> Floats:
        """Return a z with the devices' first guesses of their unknowns, and zeros elsewhere."""
        z = np.zeros(self.width)
        for each, first in zip(self.circuit.devices, self.first_states, strict=False):
            z[first : first + each.statement.own] = list(each.device.unknowns.values())
        return z

    def state(
        self, voltages: Phasors, values: Floats | Sequence[float] = (), kept: Floats | None = None
    ) -> Floats:
        """Return z for these voltages of the nodes, and these values of the parameters.

        Currents, and unknowns of devices that the voltages do not tell, may be `kept` from another
        z. Otherwise the currents are those that balance the nodes.
        """
        z = self.first_guess() if kept is None else kept[: self.width].copy()
        z[: self.nodes], z[self.phasors : self.phasors + self.nodes] = voltages.real, voltages.imag
        z[self.size :] = values
        for row, column in self.series.items():
            admittance = 1 / complex(*self.values(self.circuit.impedances[row], values))
            z[column : column + 2] = admittance.real, admittance.imag
        if self.roots:
            orders = np.array([*map(self.circuit.root, self.roots)])
            z[list(self.roots.values())] = abs(self.across(self.roots, voltages)) ** (1 / orders)
        for column, first, second in self.products:
            z[column] = z[first] * z[second]
        if self.circuit.devices:
            self.devices.fill(z, voltages)
        if kept is None and self.load_currents:
            currents, powers = np.array(list(self.load_currents.values())), self.drawn(z)
            powers = powers[currents] + 1j * powers[self.phasors + currents]
            conjugates = powers / self.across(self.load_currents, voltages)
            z[currents], z[self.phasors + currents] = conjugates.real, -conjugates.imag
        return self.with_stiff_currents(z) if kept is None else z

    def moved(self, z: Floats, step: Floats) -> Floats:
        """Take a step in polar coordinates, in which Newton's method converges from further."""
        voltages = self.voltages(z)
        relative = self.voltages(step) / voltages
        voltages *= (1 + relative.real) * np.exp(1j * relative.imag)
        return np.append(self.state(voltages, z[self.size : self.width], z + step), z[self.width :])

    def powers(self, z: Floats) -> Phasors:
        """Return the complex power that the generators at each node must supply."""
        return self.voltages(self.outputs(z))

    def supply(self, z: Floats) -> Floats:
        return self.supplies(z)

    def polar_jacobian(self, z: Floats) -> Floats:
        """Return the derivative of the balances by the angles, and then by the free magnitudes."""
        count, balances = self.phasors, self.balances()
        own = np.flatnonzero(balances % count < self.nodes)
        rows, voltages = balances[own], self.voltages(z)
        nodes = rows % count
        rates = voltages[nodes] * np.where(rows < count, 1j, 1 / abs(voltages[nodes]))
        full = self._equations.jacobian(z)
        polar = full[:, nodes] * rates.real + full[:, count + nodes] * rates.imag
        others = np.r_[self.nodes : count, count + self.nodes : self.size]
        defining = np.r_[np.delete(np.arange(len(balances)), own), 2 * count : self.size]
        response = np.linalg.solve(full[np.ix_(defining, others)], polar[defining])
        return np.asarray(polar[own] - full[np.ix_(own, others)] @ response)

    def by_output(self, modes: Modes, equations: Floats, guards: Floats) -> Floats:
        """Return how a sum of the devices' equations and guards, with these weights for all rows,
        moves with the reactive output at each node."""
        if not self.circuit.governed:
            return np.zeros(self.nodes)
        return self.devices.by_output(modes, equations, guards)

    @property
    def stiff_elements(self) -> list[str]:
        """The element that carries each stiff current."""
        if (wiring := self.circuit.wiring) is not None:
            return [part.link for part in wiring.stiff for _ in part.admittance]
        return [self.circuit.branches[k].label for k in self.branch_flows.stiff]

    @property
    def is_rounded_once(self) -> bool:
        """Whether `nearest` does what it promises, which a proof relies on."""
        if self.has_stiff_links and (self._stiff.has_loops or self._set_points.twins):
            return False
        return not self.circuit.devices or self.devices.is_rounded_once

    @cached_property
    def _equations(self) -> Terms:
        return self.equations()

    @cached_property
    def _leaving(self) -> Terms:
        """What leaves each node by the wiring, and by loads between nodes."""
        count, nodes = self.phasors, self.ends(self.load_currents).ravel() % self.nodes
        currents = np.tile(np.array(list(self.load_currents.values()), np.intp), 2)
        signs = np.repeat([1 + 0j, -1], len(self.load_currents))
        if self.circuit.ground is None:
            return self.power_terms(count, nodes, nodes, currents, signs)
        return self.links.leaving.plus(self.currents(count, nodes, currents, signs))

    @cached_property
    def _stiff(self) -> StiffLinks:
        owner = self.branch_flows if self.circuit.wiring is None else self.links
        return StiffLinks(owner.drops(), self.nodes)

    @cached_property
    def _ohms_law(self) -> Terms:
        rows, phasors, entries = entries_of(self._stiff.rows)
        terms = self.currents(self.phasors, self.first_stiff + rows, phasors, entries)
        return terms if self.circuit.wiring is None else self.links.with_taps(terms)

    def with_stiff_currents(self, z: Floats) -> Floats:
        """Set those in z, by least squares in the equations that they enter, which are linear."""
        if not (self.has_stiff_links and np.isfinite(z).all()):
            return z
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import lsmr

        currents = np.r_[self.first_stiff : self.phasors]
        currents = np.append(currents, self.phasors + currents)
        rows, columns, _, _ = self._equations.partials
        shape = self.size, self.width
        matrix = csc_array((self._equations.slopes(z), (rows, columns)), shape)[:, currents]
        errors = -self._equations(z) * (abs(matrix).sum(axis=1) > 0)
        z[currents] += lsmr(matrix, errors, atol=1e-15, btol=1e-15, maxiter=20 * len(currents))[0]
        return z

    @cached_property
    def _set_points(self) -> SetPoints:
        return SetPoints(self, self._stiff if self.has_stiff_links else None)

    @cached_property
    def governed_rows(self) -> dict[int, int]:
        return {node: row for row, node in enumerate(self._set_points.nodes, len(self.balances()))}

    @property
    def first_device_row(self) -> int:
        """The devices' equations are the last."""
        return self.size - (self.first_states[-1] - self.first_states[0])

    @cached_property
    def _shared(self) -> Terms:
        islands = zip(self.imbalances, self.circuit.shares, strict=True)
        index = self.circuit.index
        shares = [(index[n], share, (k,)) for k, (_, own) in islands for n, share in own.items()]
        return Terms.scatter(2 * self.phasors, shares)

    @cached_property
    def _definitions(self) -> Terms:
        """The equations of the sources' voltages, and then of the auxiliary states."""
        rows: list[list[Term]] = []
        terms_of = self.terms_of
        for i, (node, direction) in zip(self.sources, self.circuit.directions.items(), strict=True):
            size = self.circuit.magnitudes[node]
            rows.append([(1.0, (i,)), *terms_of(size, -direction.real)])
            rows.append([(1.0, (self.phasors + i,)), *terms_of(size, -direction.imag)])
        for row, g in self.series.items():
            r, x = self.circuit.impedances[row]
            rows.append([*terms_of(r, ONE, g), *terms_of(x, -ONE, g + 1), (-1.0, ())])
            rows.append([*terms_of(x, ONE, g), *terms_of(r, ONE, g + 1)])
        parts = []
        if self.roots:
            sizes = np.array([self.power(span, 1) for span in self.roots])
            squared = Terms(
                len(sizes), np.arange(len(sizes)), -np.ones(len(sizes)), np.array([sizes] * 2)
            )
            parts.append(self.squares_across(self.roots).plus(squared))
            parts.append(Terms.of([(1.0, (a, b)), (-1.0, (k,))] for k, a, b in self.products))
        if self.circuit.devices:
            states, polynomials = self.devices.shorthands
            own = Terms(len(states), np.arange(len(states)), -np.ones(len(states)), states[None])
            first, last = self.first_states[0], self.first_states[-1]
            parts.append(polynomials.plus(own).gathered(states - first, last - first))
        return Terms.of(rows).over(*parts)
