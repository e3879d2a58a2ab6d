"""All solutions of a power flow, by the method that suits the network."""

from dataclasses import replace
from typing import Any, Unpack, overload

from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.circuit import refuse_models
from algpf.grid.network import Network
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.merged import with_merged_buses
from algpf.studies.solve import newton
from algpf.studies.solve.result import Roots, Solutions

METHODS = ("exact", "homotopy", "radial", "moment", "newton")
MAX_HOMOTOPY_BUSES = 16  # each bus at least doubles the paths, and a meshed one about triples them
MAX_EXACT_BUSES = 5

System = PolynomialSystem | list[Any] | tuple[Any, ...]

_OPTION_OWNERS = {"min_voltage": "radial", "start": "homotopy", "switch_pv": "newton"}


@overload
def solve(
    case: System,
    *,
    method: str | None = None,
    ranges: None = None,
    start: str | None = None,
    **options: Unpack[RunOptions],
) -> Roots: ...


@overload
def solve(
    case: Case,
    *,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    min_voltage: float | None = None,
    start: str | None = None,
    switch_pv: bool = False,
    **options: Unpack[RunOptions],
) -> Solutions: ...


@study(*METHODS)
def solve(
    case: Case | System,
    *,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    min_voltage: float | None = None,
    start: str | None = None,
    switch_pv: bool = False,
    **options: Unpack[RunOptions],
) -> Solutions | Roots:
    """Return the real solutions of a network's power flow, or of a square polynomial system.

    case: A Network, a file or a case's name; or a system, which is a list of polynomials as text
        or sympy expressions, or the `system` of `equations`.
    method: exact, homotopy, radial, moment or newton. By default a note tells the choice.
    min_voltage: Confine the radial method to solutions above this voltage.
    start: The homotopy's start system: total-degree, two-homogeneous, polyhedral or parameter.
    switch_pv: With Newton's method, turn a PV bus into PQ at a reactive limit.
    """
    run = Run(**options)
    given = {"min_voltage": min_voltage, "start": start, "switch_pv": switch_pv or None}
    extras = {name: value for name, value in given.items() if value is not None}
    method = _requested(method, extras)
    if isinstance(case, PolynomialSystem | list | tuple):
        if set or method not in (None, "exact", "homotopy"):
            raise InputError("A polynomial system takes the method exact or homotopy, and no set.")
        return _solve_system(case, run, method, start)
    network = as_network(case, set)
    return with_merged_buses(solve_network(network, run, method, **extras), network)


def solve_network(
    network: Network, run: Run, method: str | None = None, **extras: Any
) -> Solutions:
    """Use the given method, or else the first of the suitable ones that takes the job."""
    if method not in (None, "newton"):
        refuse_models(network)
    if method is not None:
        return _solve_by(method, network, run, **extras)
    refusals: list[str] = []
    *preferred, last_resort = _candidates(network, run)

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
    try:
        result = _solve_by("exact", network, run)
    except LimitError:
        return incomplete
    reason = (
        f"Chose exact: the {incomplete.method} method could not show that its list is complete."
    )
    return replace(result, notes=(reason, *result.notes)) if result.complete else incomplete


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
    return newton.solve(network, run, **extras)


def _solve_system(system: System, run: Run, method: str | None, start: str | None) -> Roots:
    from algpf.algebra.polynomials.conversion import as_system
    from algpf.studies.solve import exact, homotopy

    if method == "exact":
        return exact.solve_system(as_system(system), run)
    return homotopy.solve_system(as_system(system), run, start)


def _candidates(network: Network, run: Run) -> list[tuple[str, str]]:
    if network.models:
        return [("newton", "a closed-form load holds on the operating branch only")]
    if not network.pq and not network.pv:
        return [("exact", "every bus is a slack")]
    candidates = []
    if network.is_radial:
        candidates.append(("radial", "the network is a tree, so only real solutions need finding"))
    size = len(network.pq) + len(network.pv) + 1
    if size <= MAX_HOMOTOPY_BUSES or run.force:
        candidates.append(("homotopy", "it follows one path to each complex solution"))
    if candidates:
        return [*candidates, ("newton", "no method for all solutions took the job")]
    reason = (
        f"a meshed network of {len(network.buses)} buses has too many complex solutions to list, "
        "so this is only one real solution. --method homotopy tries for all"
    )
    return [("newton", reason)]


def _requested(method: str | None, extras: dict[str, Any]) -> str | None:
    """Return the method that was named, or that an option implies."""
    for option in extras:
        owner = _OPTION_OWNERS[option]
        if method not in (None, owner):
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} belongs to the {owner} method, not to {method}.")
        method = owner
    return method
