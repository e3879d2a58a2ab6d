"""Every solution by exact algebra, with each real one in a certified enclosure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from typing import Any

from flint import arb, fmpq_mpoly

from algpf.algebra.groebner.quotient import count_solutions
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.algebra.real.enclosures import Enclosure, enclose
from algpf.algebra.real.points import Points, real_parts
from algpf.algebra.real.zeros import (
    Zeros,
    bezout_bound,
    find_zeros,
    zeros_in_one_variable,
    zeros_of,
)
from algpf.grid.formulations.cut_flow import CutFlow
from algpf.grid.formulations.exact import PowerFlow, power_flow, subsystem
from algpf.grid.formulations.trees import Tree, as_tree, eliminate
from algpf.grid.model.structure import independent_parts
from algpf.grid.network import Network
from algpf.polytopes.mixed_cells import total_mixed_volume
from algpf.runtime.assurance import Assurance, weakest
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.run import Run
from algpf.studies.solve.listing import Listing
from algpf.studies.solve.result import Found, Solutions, Status, collect, status_of
from algpf.studies.solve.roots import Roots

MAX_TREE_BUSES = 12  # each bus makes the polynomial four times as large
MAX_TREE_SECONDS = 600  # by estimate, which long laterals raise
MAX_ROOTS = 1024  # of any other part
MAX_LISTED = 100_000

_UNPROVED = (
    "The count of complex solutions, and so that none is missing and their multiplicities, "
    "rests on agreement at fresh primes."
)
_UNCERTIFIED = "Some real solutions could not be certified; they agree at fresh primes."
_INFINITE = "The exact method lists nothing when there is a curve of complex solutions."
_MAGNITUDES = "The complex count includes solutions in which a constant-current load sees -|V|."


@dataclass(frozen=True)
class _Part:
    """The solutions of one independent part, in these variables of the network's equations."""

    variables: tuple[str, ...]
    zeros: Zeros
    real: list[Enclosure]
    route: str


def solve(network: Network, run: Run) -> Solutions:
    """Solve each part that the slacks separate, and combine their real solutions in every way."""
    groups = independent_parts(network)
    for group in groups:
        _refuse_by_size(network, group, run)
    flow = power_flow(network)
    parts = [_solve_part(flow, group, run) for group in groups]
    counts = [part.zeros.count for part in parts]
    count = 0 if 0 in counts else None if None in counts else _product(counts)
    listed = math.prod(len(part.real) for part in parts)
    if listed > MAX_LISTED and not run.force:
        raise LimitError(
            f"{network.name} has {listed} real solutions, too many to list. "
            "Solve its feeders one by one, or use --force."
        )
    notes = [note for part in parts for note in _doubts(part.zeros, part.real)]
    no_real = any(part.zeros.count is not None and not part.real for part in parts)
    if count is None:
        notes.append("None is real, since one part has no real solution." if no_real else _INFINITE)
    elif flow.magnitudes:
        notes.append(_MAGNITUDES)
    details: dict[str, Any] = {"parts": [part.route for part in parts]}
    if count and (distinct := _product([part.zeros.distinct for part in parts])) < count:
        details["distinct_complex"] = distinct
    return collect(
        network,
        (_combined(flow, parts, choice) for choice in product(*(part.real for part in parts))),
        run,
        method="exact",
        assurance=weakest(Assurance.PROVED, *(part.zeros.assurance for part in parts)),
        complete=count is not None or no_real,
        complex_count=count,
        status=Status.INFINITE if count is None else None,
        details=details,
        notes=notes,
    )


def solve_system(system: PolynomialSystem, run: Run, listing: Listing | None = None) -> Roots:
    """Solve a system with any number of equations."""
    listing = listing or Listing()
    points = exact_points(system, run)
    zeros, conjugates = points.zeros, _conjugates(system)
    listed = points.enclosed(listing.bits, listing.complex, run) if zeros.count else []
    whole = system.with_unit_as_variable()
    checked = [] if zeros.substituted else [enclose(r, zeros.point, whole, run) for r in zeros.real]
    count = None if zeros.count is None else zeros.count // conjugates
    finite, real = count is not None, sum(point.real for point in listed)
    distinct = (zeros.distinct or 0) // conjugates
    return Roots(
        method="exact",
        seed=run.seed,
        assurance=zeros.assurance,
        variables=system.variables[: -1 if system.theta else None],
        complex=count,
        complete=finite,
        status=status_of(real, count, True) if finite else Status.INFINITE,
        details={"distinct_complex": distinct} if finite and distinct != count else {},
        **listing.fields(listed, True, [*_doubts(zeros, checked), *[_INFINITE] * (not finite)]),
    )


def exact_points(system: PolynomialSystem, run: Run) -> Points:
    """Return a plain system's zeros, which may be none or infinitely many."""
    if system.parameters:
        raise InputError(f"Give the parameter {system.parameters[0]} a value before solving.")
    if not system.variables:
        raise InputError("The system has no variables to solve for.")
    zeros = _plain_zeros(system.with_unit_as_variable(), run)
    if not (system.gaussian and zeros.count):
        return Points(system, zeros)
    parts = exact_points(real_parts(system), run)
    real = len(parts.enclosed(1, False, run)) if parts.zeros.count else 0
    standing = weakest(zeros.assurance, parts.zeros.assurance)
    return Points(system, replace(zeros, assurance=standing), real)


def is_affordable(system: PolynomialSystem, bound: int, run: Run) -> bool:
    """Return whether a plain system with at most `bound` isolated roots is small enough."""
    conjugates = _conjugates(system)
    return run.force or bound * conjugates <= MAX_ROOTS or len(system.variables) == conjugates == 1


def _conjugates(system: PolynomialSystem) -> int:
    """Return the degree of the field of the coefficients."""
    return (system.theta.degree if system.theta else 1) * (1 + system.gaussian)


def _solve_part(flow: PowerFlow, buses: tuple[int, ...], run: Run) -> _Part:
    network = flow.network
    if network.regulations:
        return _solve_as_written(flow, buses, run)
    reduced = CutFlow(network, buses)
    if (tree := _quicker_as_tree(reduced)) and (found := eliminate(tree, run)):
        zeros = zeros_of(found.polynomial, partial(found.point, run=run), run)
        route = "leaf by leaf"
    else:
        bound = _root_bound(reduced, run)
        zeros = _basis_zeros(reduced, bound, run)
        cuts = [reduced.square[number] for number in reduced.anchors]
        if cuts and (zeros.count is None or any(map(zeros.has_zero_of, cuts))):
            # A cut vertex at zero voltage is a solution of the reduced system only.
            reduced = CutFlow(network, buses, cut=False)
            zeros = _basis_zeros(reduced, bound, run)
        unknowns = len(reduced.system.variables)
        route = f"by a Gröbner basis in {unknowns} unknown{'s' * (unknowns != 1)}"

    original = subsystem(flow, buses)
    magnitudes = range(len(reduced.magnitudes))
    parametrised = zeros.point

    def point(t: arb) -> list[arb]:
        values = parametrised(t)
        voltages = reduced.voltages(values)
        parts = [part for n in buses for part in (voltages[n].real, voltages[n].imag)]
        return parts + values[: len(magnitudes)]

    roots = [root for root in zeros.real if all(zeros.sign(m, root) >= 0 for m in magnitudes)]
    real = [enclose(root, point, original, run) for root in roots]
    return _Part(original.variables, zeros, real, f"{_describe(buses)} {route}")


def _quicker_as_tree(reduced: CutFlow) -> Tree | None:
    """Return the part as a tree, unless its laterals are so long that one basis is quicker."""
    tree = as_tree(reduced)
    by_basis = 8 * 11.0 ** (len(reduced.buses) - 9)  # seconds, fitted as the tree's are
    return tree if tree and tree.seconds < max(1, by_basis) else None


def _solve_as_written(flow: PowerFlow, buses: tuple[int, ...], run: Run) -> _Part:
    """Solve a part without cutting it, which assumes that each PV bus holds its own voltage."""
    system = subsystem(flow, buses)
    zeros, names = _plain_zeros(system, run), {flow.system.variables[k] for k in flow.magnitudes}
    magnitudes = [k for k, name in enumerate(system.variables) if name in names]
    roots = [root for root in zeros.real if all(zeros.sign(k, root) >= 0 for k in magnitudes)]
    real = [enclose(root, zeros.point, system, run) for root in roots]
    return _Part(system.variables, zeros, real, f"{_describe(buses)} by a Gröbner basis")


def _plain_zeros(system: PolynomialSystem, run: Run) -> Zeros:
    if len(system.variables) == 1:
        common = reduce(fmpq_mpoly.gcd, system.equations, system.ring.constant(0))
        if not common.is_zero():
            return zeros_in_one_variable(Polynomial(common).to_univariate(), run)
    bound = total_mixed_volume(system.supports(), run) if system.is_square else None
    if (bound is None or bound > MAX_ROOTS) and not run.force:
        count = count_solutions(system, run)
        if count is not None and count > MAX_ROOTS:
            raise LimitError(
                f"The system has {count} complex solutions, too many to solve exactly. "
                "Use --method homotopy, or --force."
            )
    return find_zeros(system, run, bound)


def _basis_zeros(reduced: CutFlow, bound: int, run: Run) -> Zeros:
    # Magnitudes and powers escape to infinity at fewer primes than voltages do, so their
    # polynomials have shorter coefficients.
    last = [number for piece in reduced.pieces for number in piece.buses][::-1]
    loaded = [n for n in last if n in reduced.network.pq and reduced.is_live(n)]
    separator = reduced.square[loaded[0]] if loaded else reduced.consumed(last[0]).imag
    is_new = separator.total_degree() > 1
    return find_zeros(reduced.system, run, bound, reduced.pairs, separator if is_new else None)


def _root_bound(reduced: CutFlow, run: Run) -> int:
    """Bound a part's isolated solutions, and refuse it if they may be too many."""
    bound = bezout_bound(reduced.system)
    if len(reduced.parent) < len(reduced.buses):  # on a tree, Bezout's bound is sharp
        conjugate = subsystem(power_flow(reduced.network, form="conjugate"), reduced.buses)
        bound = min(bound, total_mixed_volume(conjugate.supports(), run))
    if bound > MAX_ROOTS and not run.force:
        raise _too_large(reduced.network, reduced.buses, f"up to {bound}")
    return bound


def _refuse_by_size(network: Network, buses: tuple[int, ...], run: Run) -> None:
    if run.force or 2 ** len(buses) <= MAX_ROOTS:
        return
    may_be_tree = len(buses) <= MAX_TREE_BUSES and not network.regulations
    tree = _quicker_as_tree(CutFlow(network, buses)) if may_be_tree else None
    if tree is None or tree.seconds > MAX_TREE_SECONDS:
        raise _too_large(network, buses, f"some 2^{len(buses)} or more")


def _too_large(network: Network, buses: Sequence[int], estimate: str) -> LimitError:
    way_out = "radial" if network.is_radial else "homotopy or newton"
    return LimitError(
        f"{network.name} has {estimate} complex solutions on {_describe(buses)}, too many to "
        f"solve exactly. Use --method {way_out}, or --force."
    )


def _combined(flow: PowerFlow, parts: Sequence[_Part], choice: Sequence[Enclosure]) -> Found:
    values = {
        name: _nearest(ball)
        for part, found in zip(parts, choice, strict=True)
        for name, ball in zip(part.variables, found.box, strict=True)
    }
    voltages = flow.voltages([values[name] for name in flow.system.variables])
    # The boxes are far narrower than the rounding to floats, which is thus all that is left.
    radius = 4 * math.ulp(max(map(abs, voltages)))
    return Found(voltages, math.prod(found.multiplicity for found in choice), radius)


def _doubts(zeros: Zeros, real: Sequence[Enclosure]) -> list[str]:
    notes = [*zeros.notes, *([] if zeros.assurance == Assurance.PROVED else [_UNPROVED])]
    certified = zeros.substituted or all(found.unique for found in real)
    return notes if certified else [*notes, _UNCERTIFIED]


def _nearest(ball: arb) -> float:
    return float(ball.mid()) + 0.0  # never a negative zero


def _product(counts: Sequence[int | None]) -> int:
    return math.prod(count or 0 for count in counts)


def _describe(buses: Sequence[int]) -> str:
    if len(buses) == 1:
        return f"bus {buses[0]}"
    return (
        "buses " + ", ".join(map(str, buses[:4])) + f" and {len(buses) - 4} more" * (len(buses) > 4)
    )
