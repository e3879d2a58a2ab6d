"""One solution: the operating one, or else any that Newton's method finds."""

from algpf.grid.network import Network
from algpf.grid.operating.solution import operating_point
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run
from algpf.studies.solve.result import Found, Solutions, collect


def solve(network: Network, run: Run, switch_pv: bool = False) -> Solutions:
    """With `switch_pv`, a PV bus that would pass a reactive limit becomes PQ at that limit."""
    outcome = operating_point(network, run, switch_pv)
    stalled = "Newton's method stalled. The load may be past its limit, which `margin` finds."
    return collect(
        network,
        [Found(outcome.voltages)] if outcome.converged else [],
        run,
        method="newton",
        assurance=Assurance.NUMERICAL if outcome.converged else Assurance.PARTIAL,
        complete=False,
        details={"iterations": outcome.iterations, "mismatch": outcome.mismatch},
        notes=outcome.notes if outcome.converged else [stalled],
    )
