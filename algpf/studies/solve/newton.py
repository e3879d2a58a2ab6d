"""One solution by Newton's method."""

from dataclasses import replace

from algpf.grid.network import Network
from algpf.grid.operating.start import operating_point
from algpf.runtime.assurance import Assurance
from algpf.runtime.run import Run
from algpf.studies.solve.result import Found, Solutions, collect


def solve(network: Network, run: Run) -> Solutions:
    """Return the solution that Newton's method reaches, if it reaches one."""
    outcome = operating_point(network, run)
    stalled = "Newton's method stalled. The load may be past its limit, which `margin` finds."
    result = collect(
        network,
        [Found(outcome.voltages)] if outcome.converged else [],
        run,
        method="newton",
        assurance=Assurance.NUMERICAL if outcome.converged else Assurance.PARTIAL,
        complete=False,
        details={"iterations": outcome.iterations, "mismatch": outcome.mismatch},
        notes=[] if outcome.converged else [stalled],
    )
    if result.solutions and result.solutions[0].unstable:
        doubt = (
            "The Jacobian has an unstable eigenvalue here. Unless a series capacitor or a very "
            "resistive line explains it, this is not the operating solution."
        )
        return replace(result, notes=(doubt, *result.notes))
    return result
