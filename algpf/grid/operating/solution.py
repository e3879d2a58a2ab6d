"""The operating solution of a network as given."""

from typing import NamedTuple

import numpy as np

from algpf.grid.formulations.floating import Phasors
from algpf.grid.network import Network
from algpf.grid.operating.limits import Switches
from algpf.grid.operating.model import FlowModel
from algpf.grid.operating.rays import Solver, State
from algpf.numerics.paths import TOLERANCE
from algpf.runtime.errors import InputError
from algpf.runtime.run import Run
from algpf.runtime.text import some


class Operating(NamedTuple):
    """Voltages with the first slack at angle zero. `notes` tell of any doubt that they operate."""

    converged: bool
    voltages: Phasors
    iterations: int  # series steps from no load, or else Newton's
    mismatch: float  # the largest, in per unit
    notes: tuple[str, ...]


def operating_point(network: Network, run: Run | None = None, switching: bool = False) -> Operating:
    """Return the operating solution, or else the best that Newton's method finds."""
    solver = Solver(FlowModel(network), run or Run(), switching)
    state, attempt = solver.first_solution([()]), solver.attempt
    if state is None and (attempt is None or attempt.zero is not None):
        raise InputError(
            f"{network.name} has no solution within its reactive limits that switching could find. "
            "`margin --switch-pv` shows how much load it can carry."
        )
    converged = state is not None
    state = state or State(attempt.z[:-1])  # type: ignore[union-attr]
    notes = state.notes
    if converged:
        solver.model.require_within_models(state.z)
        notes += tuple(solver.model.zip_notes(state.z))
    if state.on:
        notes += (f"Switched to PQ: {some(map(solver.switches.label, sorted(state.on)))}.",)
    steps = len(state.ramp.path.arcs) if state.ramp else attempt.iterations if attempt else 0
    with np.errstate(all="ignore"):
        mismatch = float(abs(solver.equations(state.on)(state.z)).max())
    return Operating(converged, solver.model.voltages(state.z), steps, mismatch, notes)


def beyond_reactive_limits(model: FlowModel, voltages: Phasors) -> list[str]:
    """Name the reactive limits of PV buses that these voltages pass."""
    switches = Switches(model, True)
    slacks = switches.slacks(model.state(voltages), frozenset())
    return [switches.label(k) for k in np.flatnonzero(slacks < -1e3 * TOLERANCE).tolist()]
