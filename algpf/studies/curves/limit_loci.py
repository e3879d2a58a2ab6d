"""The exact polynomial of the parameters at which an operating limit binds."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from flint import fmpq_mpoly

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.grid.formulations.exact import PowerFlow, power_flow
from algpf.grid.model.admittance import Complex, branch_admittances, slack_direction
from algpf.grid.model.parameters import parse_parameters
from algpf.grid.network import Network
from algpf.grid.operating.limits import Limit
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.numbers import to_fmpq
from algpf.runtime.run import Run


def limit_loci(
    network: Network, params: Sequence[str], limits: Iterable[Limit], run: Run
) -> tuple[dict[str, Polynomial], list[str]]:
    """Return one eliminant for each limit, by its label, and notes on any that were left out."""
    from algpf.algebra.elimination.eliminants import vanishing_locus

    loci, notes = {}, []
    for limit in dict.fromkeys(limits):
        flow = power_flow(network, params)
        try:
            loci[limit.label] = vanishing_locus(
                flow.system, _condition(flow, limit), run
            ).polynomial
        except (InputError, LimitError) as error:
            run.check()
            notes.append(f"There is no polynomial for {limit.label}: {error}")
    return loci, notes


def _condition(flow: PowerFlow, limit: Limit) -> fmpq_mpoly:
    bound = to_fmpq(limit.value)
    if limit.kind == "voltage":
        return flow.squared_magnitude(limit.target) - bound**2
    if limit.kind != "line":
        return flow.supply(limit.target)[limit.kind == "reactive"] - bound
    branch = flow.network.branches[limit.target]
    parameters = parse_parameters(flow.network, flow.system.parameters)
    if any(p.kind in ("r", "x") and p.target == limit.target for p in parameters):
        raise InputError("its own impedance is a parameter.")
    ends = branch.from_bus, branch.to_bus
    row = branch_admittances(branch)[2 * limit.end : 2 * limit.end + 2]
    first, second = (_voltage(flow, bus) * _exact(y) for bus, y in zip(ends, row, strict=True))
    current = first + second
    square: fmpq_mpoly = current.real**2 + current.imag**2
    return flow.squared_magnitude(ends[limit.end]) * square - bound**2


def _exact(value: Complex) -> Complex:
    return Complex(to_fmpq(value.real), to_fmpq(value.imag))


def _voltage(flow: PowerFlow, bus: int) -> Complex:
    if bus in flow.unknowns:
        return Complex(*(flow.system.ring.gen(k) for k in flow.unknowns[bus]))
    # A slack's magnitude is a positive constant or a parameter.
    magnitude = flow.squared_magnitude(bus).sqrt()
    direction = _exact(slack_direction(flow.network, bus))
    return Complex(magnitude * direction.real, magnitude * direction.imag)
