"""The operating solution: the one that a network reaches as it is loaded from nothing.

With no load, generation or shunts, the voltages follow the set-points and the turns ratios. Those
three are then raised together, by a factor t from 0 to 1. The operating solution is where that
curve ends, and there is none if the curve folds or branches first. No stored voltage enters.

Two details keep the slack from carrying what it never would. Any flows that circulate at t = 0 are
fed by injections that fade as 1 - t, and so is whatever a device's first guess leaves. And
generation that is scheduled beyond the load is there for the losses, so it rises as they do, with
t^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from algpf.grid.formulations.layout import Phasors
from algpf.grid.operating.model import FlowModel, stored_voltages
from algpf.grid.operating.no_load import unloaded_state
from algpf.numerics.events import Course, piecewise_ray
from algpf.numerics.modes import Modes, Piecewise
from algpf.numerics.newton import Iterate, newton
from algpf.numerics.paths import REACH, RISING, TOLERANCE, Path
from algpf.numerics.settling import Outcome, relax, settle, solve_near
from algpf.numerics.terms import ONE, Floats, Terms, scattered
from algpf.runtime.assurance import WARNING
from algpf.runtime.run import Run

Values = Sequence[Fraction | float] | Floats

_ITERATIONS = 60
_HINT_ITERATIONS = 12
_SAME = 1e-5  # per unit; two solutions this close are one
_AT_A_FOLD = 1 - 1e-12  # a curve that folds this late does so at the case itself
_IMPLAUSIBLE = 1.5  # per unit
_ASKEW = 0.05  # radians by which to step off a singular start


@dataclass(frozen=True, eq=False)
class Ramp:
    """The curve from no load, whose last unknown is t. It ends at the model's `z` and `modes`.

    Without a `z`, the `course` tells where it ended.
    """

    equations: Piecewise
    idle: Floats
    course: Course
    z: Floats | None
    modes: Modes

    @property
    def path(self) -> Path:
        return self.course.legs[-1]

    @property
    def folds(self) -> bool:
        return self.course.guard == RISING or self.course.outcome is Outcome.FOLD


def ramp_terms(model: FlowModel, values: Values, idle: Floats) -> Terms:
    """Return the `fixed_equations` of the curve that starts at the point `idle`, where t is 0."""
    t, circulating = model.width, model.carried(idle)
    surplus, rows = _surplus(model, idle), np.arange(2 * model.phasors)
    fading = Terms.products(
        len(rows),
        np.tile(rows, 4),
        np.concatenate([-circulating, circulating, surplus, -surplus]),
        np.repeat([ONE, t, t, t], len(rows)),
        np.repeat([ONE, ONE, ONE, t], len(rows)),
    )
    mismatch = model.carried.plus(model.drawn.plus(-model.scheduled).times(t), fading)
    terms = model.fixed_equations(mismatch)
    if (errors := _device_errors(model, idle)).any():
        rows, factors = np.tile(np.arange(model.size), 2), np.repeat([ONE, t], model.size)
        terms = terms.plus(Terms.products(model.size, rows, np.append(-errors, errors), factors))
    return terms.over(pinned(model, values))


def pinned(model: FlowModel, values: Values) -> Terms:
    """Return the equations that hold the parameters at these values."""
    return Terms.of([(1.0, (model.size + k,)), (-value, ())] for k, value in enumerate(values))


def ramp(model: FlowModel, values: Values, run: Run, controls_act: bool = False) -> Ramp:
    """Load the network from nothing, at these values of its parameters.

    Loads take the modes that their voltages tell. Other devices stay in their first, unless the
    `controls_act`.
    """
    switches, roots = model.switches, list(model.roots.values())
    with np.errstate(all="ignore"):
        idle = np.append(unloaded_state(model, values, run), 0.0)
        terms = ramp_terms(model, values, idle)
    equations = Piecewise(terms, len(idle), switches, model.size, model.voltage_columns)
    local, first = _local_devices(model), _idle_modes(model, idle)
    loads_act = equations.only(switches.passable | local)

    def loaded(acting: Piecewise, z: Floats, modes: Modes) -> Ramp:
        course = piecewise_ray(acting, z, modes, 1.0, run, lambda z: z[:, roots])
        end = course.z if course.guard == REACH else course.legs[-1].at(1.0)
        found = end[:-1] if end[-1] >= _AT_A_FOLD else None
        return Ramp(equations, idle, course, found, course.modes)

    if not controls_act:
        held = loaded(equations.only(local), idle, first)
        if not switches.passable.any():
            return held
        # Loads that begin as impedances then find their bands as they do in OpenDSS.
        if (
            held.z is not None
            and (eased := relax(loads_act, held.course.z, held.modes, run)).succeeded
        ):
            return Ramp(equations, idle, held.course, eased.z[:-1], eased.modes)
    start = solve_near(loads_act, idle, first, run)
    if controls_act:
        start = settle(equations, start.z, start.modes, run)
    return loaded(equations if controls_act else loads_act, start.z, start.modes)


def can_act(model: FlowModel, loaded: Ramp) -> bool:
    """Tell whether a network has controls that could help it on the way from no load."""
    devices = (model.circuit.devices[k].device for k in set(model.switches.owners.tolist()))
    controlled = any(not (each.is_passable or each.is_local or each.governs) for each in devices)
    return controlled and not _device_errors(model, loaded.idle)[model.first_device_row :].any()


def implausibility(model: FlowModel, z: Floats, modes: Modes, loaded: Ramp) -> list[str]:
    """Warn of an operating solution at which no real network would run."""
    sizes, warnings = abs(model.voltages(z)), []
    sizes[model.unwatched] = 0
    if sizes.max() > _IMPLAUSIBLE:
        bus = model.network.label(model.network.buses[int(sizes.argmax())].id)
        warnings.append(
            f"{WARNING}The operating solution is implausible: bus {bus} is at {sizes.max():.4g} "
            "p.u. Check the shunts, taps and bases near it."
        )
    if why := _instability(model, z, modes, loaded):
        warnings.append(f"{WARNING}The operating solution is unstable: {why}.")
    return warnings


def _instability(model: FlowModel, z: Floats, modes: Modes, loaded: Ramp) -> str | None:
    """Say why a solution at the end of a ramp, or found without it, is unstable, if it is."""
    voltages, (start, end) = model.voltages(z), model.lines.ends
    across = voltages[start] / model.lines.ratio * voltages[end].conj()
    if len(apart := np.flatnonzero(across.real < -TOLERANCE)):
        return f"the angle across {model.circuit.branches[apart[0]].label} is over 90 degrees"
    if loaded.z is not None and np.array_equal(modes, loaded.modes):
        return None  # the ramp has met no singular point
    unloaded = loaded.equations.system(_idle_modes(model, loaded.idle)).factor(loaded.idle)
    here = loaded.equations.system(modes).factor(np.append(z, 1.0))
    if unloaded is not None and here is not None and unloaded.sign != here.sign:
        return "its Jacobian has the sign of a solution beyond the nose of the PV curve"
    return None


def stored_solution(model: FlowModel, loaded: Ramp, run: Run) -> Floats | None:
    """Return the solution that the case's stored voltages lead to, if not the operating one."""
    if not model.network.STORES_VOLTAGES:
        return None
    stored = stored_voltages(model.network)
    if loaded.z is not None and _leads_to(model, stored, loaded):
        return None
    z = _newton(model, loaded, stored, _HINT_ITERATIONS, run).zero
    if z is None or len(model.switches.only(_local_devices(model)).due(z, loaded.modes)):
        return None
    if loaded.z is not None and abs(model.voltages(z[:-1] - loaded.z)).max() < _SAME:
        return None
    return z[:-1]


def any_solution(model: FlowModel, loaded: Ramp, run: Run) -> Iterate:
    """Run Newton's method from the stored voltages and from no load. Return the best attempt."""
    idle = model.voltages(loaded.idle)
    askew = np.exp(1j * _ASKEW * scattered(model.nodes))
    askew[model.sources] = 1
    failures = []
    for start in (stored_voltages(model.network), idle, idle * askew):
        found = _newton(model, loaded, start, _ITERATIONS, run)
        if found.zero is not None:
            return found
        failures.append(found)
    return min(failures, key=lambda found: loaded.path.curve.system.residual(found.z)[1])


def _local_devices(model: FlowModel) -> NDArray[np.bool_]:
    return np.array([each.device.is_local for each in model.circuit.devices], bool)


def _idle_modes(model: FlowModel, idle: Floats) -> Modes:
    """Return the first mode of each device, but of a local one that which holds at no load."""
    modes, local = model.switches.first, _local_devices(model)
    if local.any():
        switches = model.switches.only(local)
        while len(due := switches.due(idle, modes)):
            modes = switches.after(due, modes)
    return modes


def _device_errors(model: FlowModel, idle: Floats) -> Floats:
    """Return what the devices' first guesses leave of their equations, in the rows of all."""
    errors = np.zeros(model.size)
    if model.circuit.devices:
        errors = model.switches.equations.at(_idle_modes(model, idle))(idle)
    return np.where(abs(errors) > TOLERANCE, errors, 0.0)


def _newton(model: FlowModel, loaded: Ramp, start: Phasors, iterations: int, run: Run) -> Iterate:
    z = np.append(model.state(start, loaded.idle[model.size : -1], loaded.course.z), 1.0)
    return newton(loaded.path.curve.system, z, iterations, move=model.moved, damped=True, run=run)


def _leads_to(model: FlowModel, stored: Phasors, loaded: Ramp) -> bool:
    """Tell cheaply that stored voltages are mere defaults, or so near that Newton's is linear."""
    held = np.append(model.sources, model.regulated)
    if not np.angle(stored).any() and (np.delete(stored, held) == 1).all():
        return True
    system, z = loaded.path.curve.system, loaded.path.last.z
    guess = np.append(model.state(stored, z[model.size : -1], z), z[-1])
    if (factors := system.factor(z)) is None:
        return False
    left = guess - factors.solve(system.residual(guess)[0]) - z
    before, after = (abs(gap[model.voltage_columns]).max() for gap in (guess - z, left))
    return bool(after <= before / 2 + _SAME)


def _surplus(model: FlowModel, idle: Floats) -> Floats:
    """Share what each island schedules beyond its load among its generators, the slacks apart."""
    if not model.circuit.generation:
        return np.zeros(2 * model.phasors)
    scheduled, drawn = model.scheduled(idle), model.drawn(idle)
    shares, surplus = np.maximum(scheduled, 0), np.zeros(len(scheduled))
    shares[model.sources] = 0
    for island in map(model.positions, model.network.islands):
        if total := shares[island].sum():
            spare = (scheduled - drawn)[island].sum()
            surplus[island] = shares[island] * np.clip(spare / total, 0, 1)
    return surplus
