"""The circuit under every study: nodes, admittances, sources, loads and devices.

A balanced network lowers to it here, and a three-phase feeder in phase_circuit.py. These are the
only places that know what a parameter moves. A balanced bus is one node, with the bus's number; a
three-phase bus is several.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from algpf.grid.model.admittance import Complex, branch_admittances, rotation
from algpf.grid.model.amounts import Amount, Load, Parts, Span, root_for
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ONE, ZERO, Branch
from algpf.grid.model.laws import Exponent, Law
from algpf.grid.model.parameters import Parameter, defined_values, offset, shifts
from algpf.grid.model.sharing import Shares
from algpf.runtime.errors import InputError

if TYPE_CHECKING:
    from algpf.grid.model.areas import AreaLoad
    from algpf.grid.model.closed_form import ModelLoad
    from algpf.grid.model.devices.statements import Connection
    from algpf.grid.model.wiring import Wiring


class Tap(NamedTuple):
    """The unknown of the `device` with this number multiplies a branch's voltage at one `end`."""

    device: int
    end: int


@dataclass(frozen=True, eq=False)
class Circuit:
    """A circuit in per unit.

    `admittances` adds to the matrix of the `branches`: shunts, or couplings between phases. A node
    in `magnitudes` holds that voltage; if it is in `directions` too, it is a source with that unit
    phasor. `impedances` has the r and x of each branch, by position, that a parameter moves.
    Each of the `models` comes with the amounts of its lam and its other inputs, and its pieces
    are among the `devices`. In an island with `shares`, the source too keeps to its schedule, and
    all make up the balance together.

    `wiring` has the elements with several conductors. A balance of powers says nothing at a
    neutral, whose voltage may be zero. So where there is a `ground` node, the nodes balance
    currents, and each load lies between two nodes and has a current of its own.
    """

    name: str
    index: Mapping[int, int]  # node -> position
    branches: Sequence[Branch]
    admittances: Mapping[tuple[int, int], Complex]
    magnitudes: Mapping[int, Amount]
    directions: Mapping[int, Complex]
    generation: Mapping[int, tuple[Amount, Amount]]
    loads: Mapping[Span, Load]
    impedances: Mapping[int, tuple[Amount, Amount]]
    parameters: tuple[str, ...]
    models: Sequence[tuple[ModelLoad, tuple[Amount, ...]]] = ()
    shares: Shares = ()
    devices: Sequence[Connection] = ()
    wiring: Wiring | None = None
    ground: int | None = None
    taps: Mapping[int, Tap] = field(default_factory=dict)  # by the position of the branch
    demand: Amount | None = None  # the nominal active load, unless it is that of all the `loads`
    couplings: Mapping[int, str] = field(default_factory=dict)  # the free k of a branch's position
    areas: Sequence[tuple[AreaLoad, Amount]] = ()  # each with the amount of its lam

    @cached_property
    def spans(self) -> list[Span]:
        """Where loads or devices draw power."""
        drawing = (each.span for each in self.devices if each.statement.draws)
        return list(dict.fromkeys([*self.loads, *drawing]))

    @cached_property
    def exponents(self) -> dict[Span, set[Exponent]]:
        """The powers of |V| that loads and devices take, wherever one is other than 0 and 2."""
        found = {span: load.exponents for span, load in self.loads.items()}
        for each in self.devices:
            if each.statement.exponents:
                found[each.span] = found.get(each.span, set()) | each.statement.exponents
        return {span: own for span, own in found.items() if not own <= {0, 2}}

    def root(self, span: Span) -> int:
        """Return the d for which the equations are polynomial in |V|^(1/d) across a span, or 0."""
        return root_for(self.exponents.get(span, set()))

    @cached_property
    def governed(self) -> frozenset[int]:
        """The nodes in `magnitudes` at which a device decides whether that voltage is held."""
        return frozenset(node for each in self.devices for node in each.device.governs)

    def holds(self, span: Span) -> bool:
        """Tell whether the voltage across a span is always a set-point."""
        return span[1] is None and span[0] in self.magnitudes and span[0] not in self.governed

    @cached_property
    def matrix(self) -> dict[int, dict[int, Complex]]:
        """The admittance matrix, as `Y[node][other]`, with each impedance at its own value."""
        entries = list(self.admittances.items())
        for branch in self.branches:
            entries += zip(branch.places, branch_admittances(branch), strict=True)
        matrix = {node: {node: Complex()} for node in self.index}
        for (row, column), entry in entries:
            matrix[row][column] = matrix[row].get(column, Complex()) + entry
        return matrix

    def load(self, node: int) -> Load:
        """Return the load between a node and the ground."""
        return self.loads.get((node, None), Load())

    def supplied(self, node: int) -> tuple[Amount, Amount]:
        """Return the scheduled active and reactive generation at a node."""
        return self.generation.get(node, (Amount(), Amount()))

    @property
    def is_zip(self) -> bool:
        return all(load.is_zip for load in self.loads.values())

    def require_zip(self, method: str) -> None:
        """Refuse the loads that a method for ZIP loads cannot take."""
        for (node, _), load in self.loads.items():
            if not load.is_zip:
                raise InputError(
                    f"{self.name}: the load at bus {node} is not a ZIP load, which {method} "
                    "needs. Newton's method, continuation and the exact methods take any law."
                )


def circuit_of(
    network: NetworkData,
    parameters: Sequence[Parameter] = (),
    pinned: Iterable[Parameter] = (),
    scale_generation: bool = False,
    takes_models: bool = False,
    switching: bool = False,
    shares: Shares = (),
    takes_remote: bool = False,
    takes_couplings: bool = False,
) -> Circuit:
    """Lower a network, with `parameters` left free. With `switching`, PV buses have limits.

    lam multiplies each load that is neither a parameter nor `pinned`, and with `scale_generation`
    the active generation too. Closed-form loads and the network's own devices are refused unless
    the caller `takes_models`, and so is remote regulation unless it `takes_remote`.
    """
    if not takes_models:
        refuse_models(network)
    if not (takes_models or takes_remote):
        network.refuse_remote_regulation("This method")
    couplings = {p.target: p.name for p in parameters if p.kind == "k"}
    if couplings and not takes_couplings:
        raise InputError(
            f"{min(couplings.values())} can be free only in sweep and equations. Give it a value "
            "with --set, or vary the branch's r or x."
        )
    free = {(p.kind, p.target): p.name for p in parameters}
    fixed = {(p.kind, p.target) for p in pinned}
    lam = free.get(("lam", -1))

    names, moved = set(free.values()), shifts(network)

    def amount(kind: str, target: int, value: Fraction, scale: str | None = None) -> Amount:
        if not (moves := moved.get((kind, target))):
            return own(kind, target, value, scale)
        first = own(kind, target, value - offset(moves), scale)
        rates = [(rate, each.name) for rate, each in moves if each.name in names]
        rest = offset(move for move in moves if move[1].name not in names)
        if not first.parameter:
            return Amount(first.value + rest, None, tuple(rates))
        return first._replace(others=(*rates, *[(rest, None)] * bool(rest)))

    def own(kind: str, target: int, value: Fraction, scale: str | None) -> Amount:
        if name := free.get(key := (kind, target)):
            return Amount(ONE, name)
        if kind == "Vg" and ("V", -1) in free and target in network.slacks:
            return Amount(ONE, "V")
        return Amount(value, scale if scale and key not in fixed and value else None)

    def parts(size: Amount, law: Law) -> Parts:
        if size.others:
            return tuple(part for term in size.terms for part in parts(Amount(*term), law))
        if not size.value:
            return ()
        if len(law) == 1:  # most loads, and fractions are slow
            return ((size, law[0][1]),)
        return tuple((Amount(size.value * share, size.parameter), e) for share, e in law if share)

    def injected(terms: Iterable[tuple[Fraction, str | None]]) -> Parts:
        return tuple((Amount(-value, name), 0) for value, name in terms if value)

    loads: dict[Span, Load] = {}
    named = {target for _, target in (*free, *moved)}
    for bus in network.buses:
        if not (bus.pd or bus.qd or bus.id in named):
            continue
        law_p, law_q = bus.laws
        load = Load(
            parts(amount("Pd", bus.id, bus.pd, lam), law_p),
            parts(amount("Qd", bus.id, bus.qd, lam), law_q),
        )
        if bus.id in named:
            new_p, new_q = (amount(kind, bus.id, ZERO).terms for kind in ("Pin", "Qin"))
            load = Load(load.active + injected(new_p), load.reactive + injected(new_q))
        if any(load):
            loads[bus.id, None] = load

    generation = {}
    for number in dict.fromkeys(generator.bus for generator in network.generators):
        active, reactive = network.generation(number)
        scale = lam if scale_generation else None
        generation[number] = amount("Pg", number, active, scale), amount("Qg", number, reactive)

    magnitudes = {n: amount("Vg", n, network.setpoint(n)) for n in (*network.slacks, *network.pv)}

    models = []
    for model in network.models:
        if scale_generation and model.formula.generates:
            raise InputError(
                f"{network.name}: --scale-generation cannot reach the generators inside the "
                f"closed-form load at bus {model.bus}. Use the full network."
            )
        given = zip(model.formula.params[2:], model.values[1:], strict=True)
        others = (Amount(ONE, name) if name in names else Amount(value) for name, value in given)
        models.append((model, (Amount(model.values[0], lam), *others)))

    branches = network.branches
    varied = dict.fromkeys(
        target
        for kind, target in (
            *free,
            *(key for key, moves in moved.items() if any(each.name in names for _, each in moves)),
        )
        if kind in ("r", "x")
    )
    if network.areas:
        options = {"--scale-generation": scale_generation, "--share-slack": bool(shares)}
        _refuse_within_areas(network, [*varied, *couplings], options, switching)
    areas = [(area, Amount(area.lam, lam)) for area in network.areas]
    devices, taps = _devices(network, names, models, areas, magnitudes, switching)
    return Circuit(
        network.name,
        dict(network.index),
        branches,
        {(b.id, b.id): Complex(b.gs, b.bs) for b in network.buses if b.gs or b.bs},
        magnitudes,
        {n: rotation(network.bus(n).va_deg - network.reference(n).va_deg) for n in network.slacks},
        generation,
        loads,
        {k: (amount("r", k, branches[k].r), amount("x", k, branches[k].x)) for k in varied},
        tuple(parameter.name for parameter in parameters),
        models,
        shares,
        devices,
        taps=taps,
        couplings=couplings,
        areas=areas,
    )


def _refuse_within_areas(
    network: NetworkData, varied: Iterable[int], dispatch: Mapping[str, bool], switching: bool
) -> None:
    """Refuse what would have to reach inside the model of an area."""
    links = network.area_links
    for link in (network.branches[k] for k in varied if network.branches[k] in links):
        raise InputError(
            f"{link.label} is part of the model of {links[link].name}, and cannot be varied."
        )
    for area in network.areas:
        options = [option for option, is_given in dispatch.items() if is_given and area.generation]
        if switching and area.has_pv_buses:
            options.append("--switch-pv")
        if options:
            raise InputError(
                f"{options[0]} cannot reach the generators inside the model of {area.name}. "
                "Use the full network."
            )


def _devices(
    network: NetworkData,
    free: Iterable[str],
    models: Sequence[tuple[ModelLoad, tuple[Amount, ...]]],
    areas: Sequence[tuple[AreaLoad, Amount]],
    setpoints: Mapping[int, Amount],
    switching: bool,
) -> tuple[list[Connection], dict[int, Tap]]:
    """Connect the controls, the closed-form loads, the generators, and last the user's devices."""
    acts = switching or network.regulations or network.follows_controls
    if not (acts or network.has_models or network.devices):
        return [], {}  # and small jobs need not load them
    from algpf.grid.model.controls import Controls, controls_of, generator_devices
    from algpf.grid.model.devices.area_ties import AreaTie
    from algpf.grid.model.devices.segmented import devices_of
    from algpf.grid.model.devices.statements import connect

    fitted = [device for load, inputs in models for device in devices_of(load, inputs)]
    for load, _ in models:
        _require_within_reach(network, load, switching)
    controls = controls_of(network) if network.follows_controls else Controls({}, [], [])
    generators = generator_devices(network, setpoints, switching)
    ties = [AreaTie(area, tie, lam) for area, lam in areas for tie in area.ties]
    devices = [*controls.taps.values(), *controls.shunts, *fitted, *ties, *generators]
    devices += network.devices
    taps = {row: Tap(k, int(tap.at_to_end)) for k, (row, tap) in enumerate(controls.taps.items())}
    return connect(devices, network.number, None, defined_values(network), free), taps


def _require_within_reach(network: NetworkData, load: ModelLoad, switching: bool) -> None:
    """Refuse to move the generators or the controls that a model holds still."""
    place = f"inside the closed-form load at bus {load.bus}"
    if switching and any(inner.kind == "reactive" for inner in load.inner):
        raise InputError(
            f"{network.name}: --switch-pv cannot reach the generators {place}. Fit the model with "
            "--switch-pv, or let their reactive limits end the margin with --limit reactive."
        )
    if network.follows_controls and load.formula.controls == "hold":
        raise InputError(
            f"{network.name}: --controls follow cannot reach the controls {place}. Fit the model "
            "with --controls follow."
        )


def refuse_models(network: NetworkData) -> None:
    """Stop a method that has no place for closed-form loads, or for devices of the user's."""
    network.refuse_devices("This method")
    if network.models:
        raise InputError(
            f"{network.name} has a closed-form load at bus {network.models[0].bus}, which holds on "
            "the operating branch only. Use solve --method newton, margin, boundary or equations."
        )
