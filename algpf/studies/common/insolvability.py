"""Proofs that a power flow has no solution on any branch, at its load or above a load scale.

Only the equations count here: no limit on voltage, flow or generation is assumed.
"""

from algpf.grid.formulations.phasors import Phasors, constant, drawn
from algpf.grid.model.circuit import circuit_of
from algpf.grid.model.laws import ZIP_EXPONENTS, Exponent
from algpf.grid.network import Network
from algpf.moments.polynomial import Poly
from algpf.moments.problem import Problem
from algpf.moments.relaxation import relax
from algpf.moments.solving import minimise
from algpf.runtime.run import Run


def is_insolvable(network: Network, run: Run) -> bool:
    """Tell whether the first-order relaxation proves that there is no real solution.

    False proves nothing.
    """
    problem = _power_flow(network, scaled=False)
    return minimise(relax(problem, 1, run, hierarchy="complex"), run).status == "infeasible"


def load_scale_bound(network: Network, run: Run) -> float | None:
    """Return a number proved to be at least every `lam` that has a real solution, if one is found.

    Generators keep their voltage set-points, so this says nothing of a flow with reactive limits.
    """
    if not any(bus.pd or bus.qd for bus in network.buses):
        return None
    problem = _power_flow(network, scaled=True)
    bound = minimise(relax(problem, 1, run, hierarchy="complex"), run).bound
    return None if bound is None else max(-bound, 0.0)


def _power_flow(network: Network, scaled: bool) -> Problem:
    """Return the equations; if `scaled`, with the load scale `lam >= 0` to be maximised."""
    problem, circuit = Problem(), circuit_of(network)
    held = {number: network.setpoint(number) for number in (*network.slacks, *network.pv)}
    phasors = Phasors(circuit, problem, {b.id: held.get(b.id) for b in network.buses})
    scale = Poly.constant(1)
    if scaled:
        scale = _nonnegative(problem)
        problem.objective = -scale
    for bus in network.buses:
        if bus.id in held:
            problem.equalities.append(phasors.square[bus.id] - held[bus.id] ** 2)
        if bus.type == "slack":
            if (first := network.reference(bus.id).id) != bus.id:
                relative = constant(circuit.directions[bus.id] * (held[bus.id] * held[first]))
                problem.equalities += (phasors.product(bus.id, first) - relative).parts()
            continue
        load = circuit.load(bus.id)
        powers: dict[Exponent, Poly] = {0: scale, 2: phasors.square[bus.id]}
        if bus.type == "pv":
            powers = {exponent: scale * held[bus.id] ** exponent for exponent in ZIP_EXPONENTS}
        else:
            # The scale times |V|^2 or |V| is not a first-order moment; only its sign is used.
            unknown = load.exponents & ({1, 2} if scaled else {1})
            powers |= {exponent: _nonnegative(problem) for exponent in sorted(unknown)[::-1]}
        supply = phasors.injection[bus.id] + drawn(load, powers)
        supply -= Poly.constant(*network.generation(bus.id))
        problem.equalities += supply.parts()[: 1 if bus.type == "pv" else 2]
    return problem


def _nonnegative(problem: Problem) -> Poly:
    variable = problem.add_variable("linear", nonnegative=True)
    problem.inequalities.append(variable)
    return variable
