"""The method that suits a network, and what to try when it declines."""

from dataclasses import replace
from typing import Any

from algpf.grid.model.circuit import refuse_models
from algpf.grid.network import Network
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.solve import newton
from algpf.studies.solve.result import Solutions, Status

METHODS = ("exact", "homotopy", "radial", "moment", "newton", "trace", "type-1")
ALL_OR_ONE = "all or one"
"""The choice for other studies, which have no use for a long list that may not be complete."""

MAX_HOMOTOPY_BUSES = 16  # each bus at least doubles the paths, and a meshed one about triples them
MAX_TRACED_BUSES = 100  # beyond, the budget reaches a negligible share of the solutions
MAX_EXACT_BUSES = 5


def solve_network(
    network: Network, run: Run, method: str | None = ALL_OR_ONE, **extras: Any
) -> Solutions:
    """Use the given method, or else the first of the suitable ones that takes the job."""
    if method not in (None, ALL_OR_ONE, "newton"):
        refuse_models(network)
    if method in ("radial", "moment", "trace", "type-1"):
        network.refuse_remote_regulation(f"The {method} method")
    if method is not None and method != ALL_OR_ONE:
        return _solve_by(method, network, run, **extras)
    refusals: list[str] = []
    *preferred, last_resort = _candidates(network, run, may_trace=method is None)

    def attempt(name: str, reason: str) -> Solutions:
        result = _solve_by(name, network, run)
        return replace(result, notes=(f"Chose {name}: {reason}.", *refusals, *result.notes))

    for name, reason in preferred:
        try:
            result = attempt(name, reason)
        except (InputError, LimitError) as error:
            # Only a method's own refusal passes the job on: a user's limit or mistake ends it.
            run.check()
            if run.max_memory if isinstance(error, LimitError) else name != "radial":
                raise
            refusals.append(f"The {name} method declined: {error}")
        else:
            return result if result.complete else _settled(network, result, run)
    return attempt(*last_resort)


def _settled(network: Network, incomplete: Solutions, run: Run) -> Solutions:
    """Intervals cannot decide a fold, but on a small network algebra can."""
    if len(network.buses) > MAX_EXACT_BUSES:
        return incomplete
    if incomplete.solutions and (incomplete.details.get("dimension") or 0) > 0:
        return incomplete  # algebra has spoken already
    try:
        result = _solve_by("exact", network, run)
    except LimitError:
        return incomplete
    reason = (
        f"Chose exact: the {incomplete.method} method could not show that its list is complete."
    )
    if result.complete:
        return replace(result, notes=(reason, *result.notes))
    if result.status != Status.INFINITE or incomplete.status == Status.INFINITE:
        return incomplete
    note = "The exact method shows that the complex solutions are infinitely many."
    return replace(
        incomplete, status=Status.INFINITE, complex=None, notes=(*incomplete.notes, note)
    )


def _solve_by(method: str, network: Network, run: Run, **extras: Any) -> Solutions:
    """Import only the engine that is asked for, to start quickly."""
    match method:
        case "exact":
            from algpf.studies.solve import exact

            return exact.solve(network, run)
        case "homotopy":
            from algpf.studies.solve import homotopy

            return homotopy.solve(network, run, **extras)
        case "radial":
            from algpf.studies.solve import radial

            return radial.solve(network, run, **extras)
        case "moment":
            from algpf.studies.solve import moment

            return moment.solve(network, run)
        case "trace":
            from algpf.studies.solve import trace

            return trace.solve(network, run)
        case "type-1":
            from algpf.studies.solve import type_one

            return type_one.solve(network, run)
    return newton.solve(network, run, **extras)


def _candidates(network: Network, run: Run, may_trace: bool) -> list[tuple[str, str]]:
    if network.has_models:
        return [("newton", "a closed-form load holds on the operating branch only")]
    if network.devices:
        return [("newton", "the mode of a device is known on the operating branch only")]
    if network.follows_controls:
        return [("newton", "the position of a control is known on the operating branch only")]
    if not network.pq and not network.pv:
        return [("exact", "every bus is a slack")]
    candidates = []
    if network.is_radial and not network.regulations:
        candidates.append(("radial", "the network is a tree, so only real solutions need finding"))
    size = len(network.pq) + len(network.pv) + 1
    if size <= MAX_HOMOTOPY_BUSES or run.force:
        candidates.append(("homotopy", "it follows one path to each complex solution"))
    if may_trace and not (network.is_radial or network.regulations) and size <= MAX_TRACED_BUSES:
        reason = "the complex solutions are too many to list, so it seeks only the real ones"
        return [*candidates, ("trace", reason)]
    if candidates:
        return [*candidates, ("newton", "no method for all solutions took the job")]
    reason = (
        f"a meshed network of {len(network.buses)} buses has too many solutions to list, so this "
        "is only one real solution. --method type-1 adds the nearest, and --method trace seeks all"
    )
    return [("newton", reason)]
