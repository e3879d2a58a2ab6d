"""How a feeder answers a change of voltage: at once, and after its controls have settled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algpf.grid.model.parameters import value_of
from algpf.grid.network import Network
from algpf.grid.operating.rays import Solver
from algpf.numerics.settling import settle, solve_near
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.samples import base_load, controls_in

_REACH = 0.05  # of V, each way
_POINTS = 11
_LARGE = 5000  # unknowns, beyond which locating each tap would take longer than a frozen fit


class Response(NamedTuple):
    """CVR factors, in percent for each percent of V, and the n of a power that goes as V^n.

    A power that changes its sign has neither.
    """

    cvr_p: float | None
    cvr_q: float | None
    exponent_p: float | None
    exponent_q: float | None


@dataclass(frozen=True)
class TimeScales:
    """The responses from `low` to `high` in V, with the controls `held` and `settled`.

    `gap` is the largest difference between the two in P and in Q, as a share of the base load.
    """

    low: float
    high: float
    held: Response
    settled: Response
    gap: tuple[float, float]

    def lines(self) -> list[str]:
        rows = (
            [name, *("-" if x is None else f"{x:z.3f}" for x in response)]
            for name, response in (("held", self.held), ("settled", self.settled))
        )
        header = ["controls", "CVR factor of P", "of Q", "exponent of P", "of Q"]
        title = f"Time scales, for {self.low:g} <= V <= {self.high:g} at the load as given:"
        return ["", title, *(f"  {row}" for row in table(header, rows, "<>>>>"))]

    def warning(self) -> str:
        held, settled = self.held.cvr_p, self.settled.cvr_p
        factors = ""
        if held is not None and settled is not None:
            factors = f", and the CVR factor is {settled:z.2f}, not {held:z.2f}"
        return (
            f"{WARNING}The controls are held. Once they settle, P differs by up to "
            f"{self.gap[0]:.1%} of the base load and Q by {self.gap[1]:.1%} for {self.low:g} <= V "
            f"<= {self.high:g}{factors}. --controls follow models that."
        )


def twin(network: Network, controls: str) -> Network:
    """Return the network with its controls held, or followed."""
    if network.phases is None:
        return network.with_controls(controls)
    return network.replace(controls=controls)


def time_scales(
    branch: OperatingBranch, window: tuple[float, float] | None, run: Run
) -> tuple[TimeScales | None, list[str]]:
    """Compare a branch with its twin near the case's voltage, and within any `window`."""
    network = branch.model.network
    if (controls := controls_in(network)) is None:
        return None, []
    is_held, (least, most) = controls == "hold", window or (0, np.inf)
    unknown = f"{WARNING}The controls are held, and how far the settled feeder differs is not known"
    if network.phases is not None and network.phases.unfollowed:
        return None, [f"{unknown}: algpf cannot follow {network.phases.unfollowed[0]}."]
    middle = float(np.clip(round(float(value_of(network, "V")), 3), least, most))
    low, high = round(max(middle - _REACH, least), 6), round(min(middle + _REACH, most), 6)
    v = np.linspace(low, high, _POINTS)
    try:
        changed = twin(network, "follow" if is_held else "hold")
        other = OperatingBranch(changed, run, switching=branch.model.switching)
        if not is_held:
            held, settled = other.power(v), branch.power(v)
        elif other.model.size < _LARGE:
            held, settled = branch.power(v), other.power(v)
        else:
            low, high = (low, middle) if low < middle else (middle, high)
            v = np.array([low, high])
            held, settled = branch.power(v), _after_steps(other.section.solver, branch, v)
    except (InputError, LimitError) as error:
        run.check()
        return None, [f"{unknown if is_held else 'The time scales were not compared'}: {error}"]
    p, q = (abs(held - settled).max(axis=1) / base_load(network)).tolist()
    scales = TimeScales(low, high, _response(v, held), _response(v, settled), (p, q))
    return scales, [scales.warning()] if is_held else []


def _after_steps(solver: Solver, branch: OperatingBranch, v: Floats) -> Floats:
    """Return P and Q once a solver's controls have settled after a sudden step to each voltage.

    The step itself is the held `branch`'s, so no second one has to be followed.
    """
    model, equations, columns = solver.model, solver.at_fixed_parameters(), []
    modes, given = solver.switches.first, round(float(model.base[0]), 3)
    for value in v.tolist():
        held = branch.section.solution_at(branch.ray(value), value)
        if value == given:
            columns.append(branch.model.supplies(held))
            continue
        kept = model.first_guess()
        if model.phasors == branch.model.phasors:  # and then the currents are alike too
            kept[: 2 * model.phasors] = held[: 2 * model.phasors]
        guess = model.state(branch.model.voltages(held), [value], kept)
        found = solve_near(equations.passing, guess, modes, solver.run)
        if found.succeeded:
            found = settle(equations, found.z, found.modes, solver.run)
        if not found.succeeded:
            raise LimitError(f"it does not settle after a step to V = {value:g}.")
        columns.append(model.supplies(found.z))
    return np.transpose(columns)


def _response(v: Floats, powers: Floats) -> Response:
    """Take slopes by least squares, which averages over the steps."""
    factors: list[float | None] = [None] * 4
    for k, row in enumerate(powers):
        if row.min() * row.max() > 0:
            factors[k] = float(np.polyfit(v, row, 1)[0] * v.mean() / row.mean())
            factors[k + 2] = float(np.polyfit(np.log(v), np.log(abs(row)), 1)[0])
    return Response(*factors)
