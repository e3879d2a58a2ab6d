"""All real solutions of a small network from its moments, or a proof that any network has none."""

from algpf.grid.formulations.exact import power_flow
from algpf.grid.network import Network
from algpf.moments.polynomial import REAL, Poly
from algpf.moments.problem import Problem
from algpf.moments.roots import real_roots
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import LimitError
from algpf.runtime.run import Run
from algpf.studies.common.insolvability import is_insolvable
from algpf.studies.solve.result import Found, Solutions, collect

MAX_BUSES = 6  # other than slacks; beyond, even order 2 is too large


def solve(network: Network, run: Run) -> Solutions:
    """Return the real solutions. An empty list is proved; any other is numerical."""

    def result(found: list[Found], order: int, complete: bool = True) -> Solutions:
        return collect(
            network,
            found,
            run,
            method="moment",
            assurance=Assurance.NUMERICAL if found else Assurance.PROVED,
            complete=complete,
            details={"order": order},
        )

    if is_insolvable(network, run):
        return result([], 1)
    if len(network.pq) + len(network.pv) > MAX_BUSES and not run.force:
        raise LimitError(
            f"{network.name} was not proved to have no solution, and is too large for the moment "
            "method to list solutions. Use --method homotopy or newton."
        )
    flow = power_flow(network)
    if not flow.system.variables:
        return result([Found(flow.voltages([]))], 0)
    problem = Problem.from_system(flow.system)
    problem.inequalities += [Poly.symbol(position, REAL) for position in flow.magnitudes]
    roots = real_roots(problem, run)
    found = [
        Found(flow.voltages(point.tolist()), 1 if regular else None)
        for point, regular in zip(roots.points, roots.regular, strict=True)
    ]
    return result(found, roots.order, roots.complete)
