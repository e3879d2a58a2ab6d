"""The actual number of complex power flow solutions, from Gröbner bases modulo primes."""

from math import prod

from algpf.grid.formulations.exact import power_flow
from algpf.grid.model.structure import independent_parts
from algpf.grid.network import Network
from algpf.polytopes.methods import Method, impossible
from algpf.runtime.run import Run
from algpf.studies.count.bounds import NotApplicable, likely_own_count

_MAX_BUSES, _MAX_FEEDER_BUSES = 1000, 40


def actual(network: Network, run: Run) -> Method:
    """Return the count with multiplicity. It multiplies over the parts that only slacks join."""
    parts = independent_parts(network)
    if len(network.buses) > _MAX_BUSES or any(len(part) > _MAX_FEEDER_BUSES for part in parts):
        return impossible(f"{network.name} is too large for a Gröbner basis.")
    feeders = [_restricted(network, part) for part in parts]

    def compute() -> int:
        from algpf.algebra.groebner.quotient import count_solutions

        counts = [count_solutions(power_flow(f, form="conjugate").system, run) for f in feeders]
        if None in counts and 0 not in counts:
            raise NotApplicable("these data have infinitely many solutions")
        return prod(count or 0 for count in counts)

    # Long chains are much harder than their counts suggest, because of their solutions at infinity.
    seconds = (
        2e-6 * min(likely_own_count(feeder, run), 1e100) ** 2 * 5.0 ** max(0, len(part) - 5)
        for part, feeder in zip(parts, feeders, strict=True)
    )
    return Method(compute, sum(seconds))


def _restricted(network: Network, part: tuple[int, ...]) -> Network:
    branches = [b for b in network.branches if b.from_bus in part or b.to_bus in part]
    kept = {end for branch in branches for end in (branch.from_bus, branch.to_bus)}
    return network.replace(
        buses=[bus for bus in network.buses if bus.id in kept],
        branches=branches,
        generators=[generator for generator in network.generators if generator.bus in kept],
    )
