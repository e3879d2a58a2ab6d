"""The currents in the conductors of a circuit's wiring, in floating point."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from algpf.grid.formulations.layout import Layout
from algpf.grid.formulations.stiff_links import Drop, entries_of
from algpf.grid.model.wiring import Wiring
from algpf.numerics.terms import ONE, Terms


class LinkCurrents:
    """A tap multiplies the voltages and the currents of its winding, and a switch its currents."""

    def __init__(self, layout: Layout, wiring: Wiring) -> None:
        self._layout, self._wiring = layout, wiring
        self._count = len(wiring.nodes)
        self._by_current, self._by_voltage = np.full((2, self._count), ONE)
        for each, first_state in zip(layout.circuit.devices, layout.first_states, strict=False):
            for scaling in each.device.scalings():
                conductors = wiring.first[scaling.link] + np.array(scaling.conductors)
                state = first_state + list(each.device.unknowns).index(scaling.unknown)
                self._by_current[conductors] = state
                if scaling.voltages:
                    self._by_voltage[conductors] = state
        self._is_scaled = bool((self._by_current != ONE).any())

    @cached_property
    def currents(self) -> Terms:
        """The real part of the current into each conductor, and then the imaginary."""
        wiring, first = self._wiring, self._layout.first_stiff
        rows, phasors, entries = [wiring.rows], [wiring.nodes[wiring.columns]], [wiring.entries]
        for part in wiring.stiff:
            conductors, currents = part.spread.nonzero()
            rows.append(wiring.first[part.link] + conductors)
            phasors.append(first + currents)
            entries.append(part.spread[conductors, currents])
            first += len(part.admittance)
        places, factors = np.concatenate(rows), []
        if self._is_scaled:
            by_voltage = np.full(len(places), ONE)
            by_voltage[: len(wiring.columns)] = self._by_voltage[wiring.columns]
            factors = [self._by_current[places], by_voltage]
        return self._layout.currents(
            self._count, places, np.concatenate(phasors), np.concatenate(entries), *factors
        )

    def into(self, conductors: Iterable[tuple[str, int]]) -> Terms:
        """Return the real and the imaginary current of some conductors of links, in turn."""
        rows = [self._wiring.first[link] + conductor for link, conductor in conductors]
        return self.currents.select(np.add.outer(rows, [0, self._count]).ravel())

    @cached_property
    def leaving(self) -> Terms:
        """The current that leaves each node, in the rows of its phasor."""
        nodes, count = self._wiring.nodes, self._layout.phasors
        return self.currents.gathered(np.append(nodes, count + nodes), 2 * count)

    def drops(self) -> list[Drop]:
        """Return Ohm's law for each stiff current. It is empty if a tap multiplies a voltage."""
        return [Drop() if tapped else drop for drop, tapped in self._laws]

    def with_taps(self, others: Terms) -> Terms:
        """Add those laws to the others, in the rows of their currents."""
        layout, wiring = self._layout, self._wiring
        if not any(tapped for _, tapped in self._laws):
            return others
        rows, phasors, entries = entries_of([own if tapped else {} for own, tapped in self._laws])
        plain = layout.currents(layout.phasors, layout.first_stiff + rows, phasors, entries)
        rows, conductors, entries = entries_of([tapped for _, tapped in self._laws])
        rows, nodes = layout.first_stiff + rows, wiring.nodes[conductors]
        scaled = layout.currents(layout.phasors, rows, nodes, entries, self._by_voltage[conductors])
        return others.plus(plain, scaled)

    def terminal_powers(self, leaving: Terms) -> Terms:
        """Return the active power into each terminal, and then the reactive.

        `leaving` has all that leaves each node.
        """
        terminals, feeds, half = self._wiring.terminals, self._wiring.feeds, self._layout.phasors
        if feeds is None:
            parts = [leaving.select(terminals + k) for k in (0, half)]
        else:
            parts = [-self.currents.select(feeds + k) for k in (0, self._count)]
        (ea, eb), (fa, fb) = (
            [part.times(terminals[part.rows] + k) for part in parts] for k in (0, half)
        )
        return ea.plus(fb).over(fa.plus(-eb))

    @cached_property
    def _laws(self) -> list[tuple[Drop, Drop]]:
        """Each law in phasors, and its tapped voltages by their conductors."""
        wiring, ground, first = self._wiring, self._layout.nodes - 1, self._layout.first_stiff
        laws = []
        for part in wiring.stiff:
            impedances = np.linalg.inv(part.admittance).tolist()
            for shares, own in zip(part.drop.tolist(), impedances, strict=True):
                drop, tapped = {first + k: -z for k, z in enumerate(own) if z}, Drop()
                for conductor, share in enumerate(shares, wiring.first[part.link]):
                    node = int(wiring.nodes[conductor])
                    if not share or node == ground:
                        continue
                    if self._by_voltage[conductor] == ONE:
                        drop[node] = drop.get(node, 0) + share
                    else:
                        tapped[conductor] = share
                laws.append((drop, tapped))
            first += len(impedances)
        return laws
