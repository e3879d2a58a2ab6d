"""All solutions of a power flow, or of a plain system."""

from collections.abc import Iterable, Set
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, cast, overload

from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath, require_writable
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.merged import with_merged_buses
from algpf.studies.solve.choice import METHODS, solve_network
from algpf.studies.solve.kinds import is_system
from algpf.studies.solve.result import Solutions
from algpf.studies.solve.roots import Roots

System = PolynomialSystem | list[Any] | tuple[Any, ...] | Set[Any]

_OPTION_OWNERS = {"min_voltage": "radial", "start": "homotopy", "switch_pv": "newton"}


@overload
def solve(
    case: System,
    *,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    start: str | None = None,
    variables: Iterable[object] | None = None,
    complex: bool = False,
    digits: int | None = None,
    certificate: FilePath | None = None,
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
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    complex: bool = False,
    digits: int | None = None,
    certificate: FilePath | None = None,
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
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    variables: Iterable[object] | None = None,
    complex: bool = False,
    digits: int | None = None,
    certificate: FilePath | None = None,
    **options: Unpack[RunOptions],
) -> Solutions | Roots:
    """Return the real solutions of a network's power flow, or of a polynomial system.

    case: A Network, a file or a case's name; or a system: polynomials as text or sympy
        expressions, a .ms file, a Gröbner basis, or the `system` of `equations`.
    method: exact, homotopy, radial, moment, trace, type-1 or newton. By default a note tells the
        choice. trace follows closed curves through larger meshes, and type-1 seeks the type-1
        solutions nearest the operating point; neither proves its list complete.
    min_voltage: Confine the radial method to solutions above this voltage.
    start: The homotopy's start system: total-degree, two-homogeneous, polyhedral or parameter.
    switch_pv: With Newton's method, turn a PV bus into PQ at a reactive limit.
    variables: The unknowns of a system, in order. `set` gives values to its other symbols.
    complex: List the complex roots too.
    digits: Give the roots as text of so many digits too.
    certificate: Write a proof of the whole list of roots to this file, for `verify`.

    >>> found = algpf.solve("mesh3")
    >>> len(found.solutions), found.complex, found.complete
    (4, 6, True)
    >>> min(found.solutions[0].vm)
    0.962923
    """
    run = Run(**options)
    given = {"min_voltage": min_voltage, "start": start, "switch_pv": switch_pv or None}
    extras = {name: value for name, value in given.items() if value is not None}
    method = _requested(method, extras)
    if certificate is not None:
        require_writable(certificate)
    if variables is not None or is_system(case):
        from algpf.studies.solve import systems
        from algpf.studies.solve.listing import Listing

        if controls or load_law or hour is not None or method not in (None, "exact", "homotopy"):
            raise InputError("A polynomial system takes the method exact or homotopy.")
        listing = Listing(complex, digits)
        return systems.solve(case, variables, set, run, method, start, listing, certificate)
    network = as_grid(cast(Case, case), set, None, controls, load_law, None, hour=hour)
    lists_roots = complex or digits is not None or certificate is not None
    if lists_roots or method not in (None, "newton"):
        network = with_motor_circuits(network)
    if network.phases is not None:
        from algpf.studies.solve import feeder

        if lists_roots:
            raise InputError(
                "--complex, --digits and --certificate do not take a three-phase feeder. Write it "
                "as a system with `algpf equations CASE --format msolve`, and solve that."
            )
        return feeder.solve(network, run, method, extras)
    if lists_roots:
        from algpf.studies.solve import coordinates
        from algpf.studies.solve.listing import Listing

        listing = Listing(complex, digits)
        result = coordinates.solve(network, run, method, extras, listing, certificate)
    else:
        result = solve_network(network, run, method, **extras)
    if not (switch_pv or network.devices or network.has_models):
        result = replace(result, _symbolic=partial(_symbolic, network))
    return with_merged_buses(result, network)


def _symbolic(network: Network, result: Solutions, run: Run) -> list[dict[Any, Any]]:
    from algpf.studies.solve.coordinates import symbolic

    return symbolic(network, result, run)


def _requested(method: str | None, extras: dict[str, Any]) -> str | None:
    """Return the method that was named, or that an option implies."""
    for option in extras:
        owner = _OPTION_OWNERS[option]
        if method not in (None, owner):
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} belongs to the {owner} method, not to {method}.")
        method = owner
    return method
