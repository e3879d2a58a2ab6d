"""Run every method that a network's size allows, and compare the answers."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Unpack

import numpy as np
from flint import fmpq_poly

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.parameters import parse_parameters, with_groups
from algpf.grid.network import Network
from algpf.grid.operating.rays import BRANCH_POINT, FOLD
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import AlgpfError, InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import exact, to_fmpq
from algpf.runtime.result import Result
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.tables import table
from algpf.studies.common.insolvability import load_scale_bound
from algpf.studies.count.result import Counts
from algpf.studies.count.study import count_network
from algpf.studies.curves.relations import exact_boundary, exact_equivalent
from algpf.studies.margin.result import Margin
from algpf.studies.margin.study import margin
from algpf.studies.region.box_result import SafeBox
from algpf.studies.region.result import Region
from algpf.studies.region.study import region
from algpf.studies.solve.choice import solve_network
from algpf.studies.solve.result import Solution, Solutions, Status

AGREED, DISAGREED, SKIPPED = "agreed", "DISAGREED", "skipped"

# Sizes that keep each method to seconds.
_MOST_ROOTS = {"exact": 256, "homotopy": 30_000, "moment": 6}
_MOST_BUSES = {"radial": 70, "trace": 40, "moment bound": 300}

_POINTS = 5000  # of a formula's boundary
_TOLERANCE = 1e-6
_SINGULAR_TOLERANCE = 1e-3  # A multiple solution is known to a root of the precision only.

Finding = tuple[bool, str]


@dataclass(frozen=True)
class Comparison:
    """One claim that two methods must share. `verdict` is agreed, DISAGREED or skipped."""

    name: str
    verdict: str
    detail: str


@dataclass(frozen=True, kw_only=True)
class CrossCheck(Result):
    """The comparisons on one network. `agree` says that none of those made failed."""

    case: str
    agree: bool
    checks: tuple[Comparison, ...]

    def headline(self) -> str:
        verdicts = [comparison.verdict for comparison in self.checks]
        made = len(verdicts) - verdicts.count(SKIPPED)
        if self.agree:
            return f"{self.case}: the methods agree in all {made} comparisons made"
        return f"{self.case}: the methods disagree in {verdicts.count(DISAGREED)} of {made}"

    def lines(self) -> list[str]:
        rows = [(one.name, one.verdict, one.detail) for one in self.checks]
        return ["", *table(("comparison", "verdict", ""), rows, "<<<")]


@study("cross-check")
def check(
    case: Case,
    *,
    params: Sequence[str] = (),
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> CrossCheck:
    """Compare the counts, solutions, polynomials and margins that independent methods give.

    params: Also confirm that the box, the formula and the certificates of `region` nest in these.

    >>> algpf.check("two_bus").agree
    True
    """
    run = Run(**options)
    params = [params] if isinstance(params, str) else list(params or ())
    network = as_network(case, set, with_groups(None, params))
    if len(parse_parameters(network, params)) == 1:
        raise InputError("--param: a region needs two or more parameters.")
    network = with_motor_circuits(network)
    network.refuse_devices("check")
    answers = _Answers(network, params, run)
    checks = []
    for name, compare in _comparisons(answers):
        try:
            holds, detail = compare()
            checks.append(Comparison(name, AGREED if holds else DISAGREED, detail))
        except _Skip as reason:
            checks.append(Comparison(name, SKIPPED, str(reason)))
        except AlgpfError as refusal:
            run.check()
            checks.append(Comparison(name, SKIPPED, _first_sentence(refusal)))
    if all(comparison.verdict == SKIPPED for comparison in checks):
        raise LimitError(f"No two methods reach {network.name}, so there is nothing to compare.")
    return CrossCheck(
        method="cross-check",
        seed=run.seed,
        assurance=Assurance.NUMERICAL,
        notes=network.notes,
        case=network.name,
        agree=all(comparison.verdict != DISAGREED for comparison in checks),
        checks=tuple(checks),
    )


class _Skip(Exception):
    """A comparison cannot be made, for this reason."""


def _first_sentence(error: Exception) -> str:
    return str(error).split(". ")[0].removesuffix(".")


class _Answers:
    """Each method's answer, computed once and when first needed."""

    def __init__(self, network: Network, params: Sequence[str], run: Run) -> None:
        self.network = network
        self.params = params
        self.run = run
        self._lists: dict[str, Solutions | str] = {}

    @cached_property
    def counts(self) -> Counts:
        return count_network(self.network, [], False, self.run)

    @cached_property
    def bounds(self) -> dict[str, int]:
        proved = (name for name, rank in self.counts.standing.items() if rank == "theorem")
        # typed is bkk under another name.
        return {name: getattr(self.counts, name) for name in proved if name != "typed"}

    @cached_property
    def margin(self) -> Margin:
        found = margin(self.network, method="trace", **self.budget())
        if found.cause not in (FOLD, BRANCH_POINT):
            raise _Skip("the load can grow without limit")
        return found

    def budget(self) -> RunOptions:
        self.run.check()
        return {"timeout": self.run.remaining(), "max_memory": self.run.max_memory}

    def solutions(self, method: str) -> Solutions:
        if method not in self._lists:
            try:
                self.require_size(method)
                self._lists[method] = solve_network(self.network, self.run, method)
            except (_Skip, AlgpfError) as refusal:
                self.run.check()
                self._lists[method] = _first_sentence(refusal)
        found = self._lists[method]
        if isinstance(found, str):
            raise _Skip(found)
        return found

    def require_size(self, method: str) -> None:
        if method == "radial" and not self.network.is_radial:
            raise _Skip("the network is not a tree")
        if len(self.network.buses) > _MOST_BUSES.get(method, math.inf):
            raise _Skip(f"{method} is tried up to {_MOST_BUSES[method]} buses")
        if min(self.bounds.values(), default=math.inf) > _MOST_ROOTS.get(method, math.inf):
            raise _Skip(f"{method} is tried up to {_MOST_ROOTS[method]} complex solutions")

    def reference(self, other_than: str = "") -> Solutions:
        """Return a full list of the real solutions, by the first method that has one."""
        for method in ("exact", "radial", "homotopy"):
            with suppress(_Skip):
                if method != other_than and _claims_all(self.solutions(method)):
                    return self.solutions(method)
        raise _Skip("no other method lists all the solutions")


def _comparisons(answers: _Answers) -> Iterator[tuple[str, Callable[[], Finding]]]:
    yield "count respects each bound", partial(_count_and_bounds, answers)
    for method in ("exact", "homotopy"):
        yield f"{method} count equals the quotient's", partial(_counts, answers, method)
    for method in ("homotopy", "radial", "moment", "newton"):
        yield f"{method} solutions", partial(_solutions, answers, method)
    if not answers.network.is_radial:
        yield "trace solutions", partial(_traced, answers)
    yield "equivalent vanishes at each solution", partial(_equivalent, answers)
    yield "margin is a root of the boundary", partial(_boundary, answers)
    yield "margin is under the moment bound", partial(_moment_bound, answers)
    if answers.params:
        yield "proved box is inside the formula", partial(_box_inside, answers)
        yield "formula is inside the certificates", partial(_certificates_outside, answers)


def _dimension(answers: _Answers) -> int:
    counts = answers.counts
    if counts.actual is None:
        raise _Skip(f"the quotient's dimension: {counts.remarks['actual']}")
    return counts.actual


def _count_and_bounds(answers: _Answers) -> Finding:
    count = answers.counts.actual
    if count is None:
        count = answers.solutions("homotopy").complex
    if count is None or not answers.bounds:
        raise _Skip("no method counted the complex solutions")
    least = min(answers.bounds, key=answers.bounds.__getitem__)
    bound = answers.bounds[least]
    return count <= bound, f"{count} complex; the least of {len(answers.bounds)} bounds is {bound}"


def _counts(answers: _Answers, method: str) -> Finding:
    found, dimension = answers.solutions(method), _dimension(answers)
    if found.complex is None:
        if found.status == Status.INFINITE:
            return False, f"infinitely many, against {dimension}"
        raise _Skip(f"{method} has no count")
    return found.complex == dimension, f"{found.complex} and {dimension}"


def _claims_all(found: Solutions) -> bool:
    return found.complete or (found.method == "homotopy" and found.complex is not None)


def _solutions(answers: _Answers, method: str) -> Finding:
    found = answers.solutions(method)
    if not found.solutions and not _claims_all(found):
        raise _Skip(f"{method} found no solution")
    reference = answers.reference(other_than=method)
    strangers = _missing(found.solutions, reference.solutions)
    missed = _missing(reference.solutions, found.solutions) if _claims_all(found) else 0
    if strangers or missed:
        return False, f"{strangers} are not among those of {reference.method}; {missed} are missed"
    if _claims_all(found):
        counts = len(found.solutions), len(reference.solutions)
        return counts[0] == counts[1], f"{counts[0]} real, and {counts[1]} by {reference.method}"
    return True, f"{len(found.solutions)} of the {len(reference.solutions)} by {reference.method}"


def _traced(answers: _Answers) -> Finding:
    answers.reference()  # without one, tracing would be wasted
    return _solutions(answers, "trace")


def _tolerance(*solutions: Solution) -> float:
    is_simple = all(solution.multiplicity == 1 for solution in solutions)
    return _TOLERANCE if is_simple else _SINGULAR_TOLERANCE


def _missing(solutions: tuple[Solution, ...], among: tuple[Solution, ...]) -> int:
    known = np.array([other.voltages for other in among])
    loose = np.array([_tolerance(other) for other in among])

    def is_known(solution: Solution) -> bool:
        distances = abs(known - solution.voltages).max(axis=1)
        return bool((distances <= np.maximum(loose, _tolerance(solution))).any())

    return sum(not (among and is_known(solution)) for solution in solutions)


def _equivalent(answers: _Answers) -> Finding:
    try:
        solutions = answers.reference().solutions
    except _Skip:
        solutions = answers.solutions("newton").solutions
    if not solutions:
        raise _Skip("there is no real solution")
    relations = exact_equivalent(answers.network, ["lam"], answers.run, quick=True)
    active, reactive = (f.substitute({"lam": 1}) for f in (relations.active, relations.reactive))
    errors = [max(_step(active, one.p), _step(reactive, one.q)) for one in solutions]
    holds = all(error <= _tolerance(one) for error, one in zip(errors, solutions, strict=True))
    return holds, f"P and Q of {len(solutions)} are roots, to {max(errors):.0e}"


def _boundary(answers: _Answers) -> Finding:
    lam = answers.margin.lam
    polynomial = exact_boundary(answers.network, ["lam"], answers.run, quick=True).polynomial
    error = _step(polynomial, lam)
    return error <= _TOLERANCE, f"lam = {lam:.7g}, to {error:.0e}; degree {polynomial.degree}"


def _moment_bound(answers: _Answers) -> Finding:
    answers.require_size("moment bound")
    lam, bound = answers.margin.lam, load_scale_bound(answers.network, answers.run)
    if bound is None:
        raise _Skip("the relaxation gave no bound")
    return lam <= bound * (1 + 1e-9), f"{lam:.7g} and {bound:.7g}"


def _box_inside(answers: _Answers) -> Finding:
    """The formula need not be convex, so points of the faces are tried beside the corners."""
    box: SafeBox = region(answers.network, answers.params, box=True, **answers.budget())
    formula: Region = region(answers.network, answers.params, **answers.budget())
    ends = np.array([np.clip(box.ranges[name], *formula.ranges[name]) for name in formula.params])
    shares = np.array(list(product((0, 0.5, 1), repeat=len(ends))))
    points = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
    usage = formula.usage(**dict(zip(formula.params, points.T, strict=True))).max()
    return usage * (1 - formula.error) <= 1, f"a box of {box.share:.2%} uses {usage:.1%} of it"


def _certificates_outside(answers: _Answers) -> Finding:
    answers.require_size("moment bound")
    formula: Region = region(answers.network, answers.params, outer=True, **answers.budget())
    if formula.outer is None:
        raise _Skip("the relaxation gave no bound")
    random, centre, names = answers.run.random("region"), formula.centre, formula.params
    widths = np.ptp(formula.room, axis=1)
    offsets = widths * np.array([[random.gauss(0, 1) for _ in names] for _ in range(_POINTS)])
    offsets /= formula.usage(**dict(zip(names, (centre + offsets).T, strict=True)))[:, None]
    a, b = formula.outer.a, formula.outer.b
    reach = float((offsets @ a.T / (b - a @ centre)).max())
    holds = reach <= 1 + formula.error and bool((a @ centre <= b).all())
    return holds, f"it goes {reach:.1%} of the way to the nearest of {len(b)} half-spaces"


def _step(polynomial: Polynomial, value: float) -> float:
    """Return the exact Newton step, relative to the value. A root is within `degree` such steps."""
    dense = fmpq_poly(polynomial.to_univariate())
    if dense.degree() < 1:
        return math.inf
    simple = dense // dense.gcd(dense.derivative())
    point = to_fmpq(exact(value, "value"))
    slope = simple.derivative()(point)
    return float(abs(simple(point) / slope)) / (1 + abs(value)) if slope else math.inf
