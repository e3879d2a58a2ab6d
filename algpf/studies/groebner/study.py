"""Gröbner bases and elimination for any polynomial system, over Q or a prime field."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

from algpf.algebra.groebner.basis import (
    Basis,
    compute_basis,
    eliminated,
    last_block,
    quick_basis,
    reorder,
)
from algpf.algebra.groebner.verification import obstacle, proved_basis
from algpf.algebra.polynomials.coefficients import CONSTANTS
from algpf.algebra.polynomials.conversion import SystemLike, as_generators, listed, reordered
from algpf.algebra.polynomials.formats import Generators, element_of, parse_order
from algpf.algebra.polynomials.ordered_ring import OrderedRing
from algpf.algebra.polynomials.orders import MonomialOrder
from algpf.algebra.polynomials.parsing import shorten
from algpf.algebra.polynomials.system import Element, PolynomialSystem
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.run import Run, RunOptions
from algpf.studies.groebner.field import Field
from algpf.studies.groebner.parameters import over_parameters
from algpf.studies.groebner.result import GroebnerBasis, report

METHODS = ("auto", "f4", "buchberger")
STRATEGIES = ("auto", "natural", "treewidth", "chordal")


@study(*METHODS)
def groebner(
    system: SystemLike,
    variables: Iterable[Any] | None = None,
    *,
    order: str = "grevlex",
    modulus: int | None = None,
    eliminate: Iterable[Any] = (),
    params: Iterable[Any] | None = None,
    method: str | None = None,
    ranges: None = None,
    strategy: str = "auto",
    verify: bool = False,
    **options: Unpack[RunOptions],
) -> GroebnerBasis:
    """Return the reduced Gröbner basis of a file in msolve's format or a list of polynomials.

    system: A file in msolve's format, or a list of polynomials as text or sympy expressions.
    variables: From the largest to the smallest.
    order: lex, grlex, grevlex, blocks as in "grevlex:2,lex:3", or weights as in "grevlex(2,3)".
    modulus: Take a rational system modulo this prime.
    eliminate: The basis is that of the relations among the other variables.
    params: Names that belong to the coefficients. By default, those that sympy would put there.
    strategy: How to eliminate: auto, natural, treewidth or chordal.
    verify: Turn a probabilistic answer into a proof, or note why that failed.

    >>> algpf.groebner(["x^2 + y^2 = 1", "x - 2*y"], order="lex").to_sympy()
    [y**2 - 1/5, x - 2*y]
    """
    run = Run(**options)
    if strategy not in STRATEGIES:
        raise InputError(
            f"--strategy {shorten(str(strategy))}: choose from {', '.join(STRATEGIES)}."
        )
    eliminate = list(map(str, listed(eliminate)))
    given = _read(system, variables, modulus, params, eliminate)
    dropped = _variables_to_drop(given, eliminate)
    kept = tuple(name for name in given.names if name not in dropped)
    if strategy != "auto" and (given.parameters or not dropped):
        raise InputError(
            "--strategy is for elimination without --param."
            if dropped
            else "--strategy is for elimination. Name the variables with --eliminate."
        )
    given = reordered(given, dropped + kept) if dropped else given
    field = replace(Field.of(given), variables=kept)
    given = Field.of(given).flattened(given)
    target = field.widened(parse_order(order, len(kept)))
    engine = _Engine(method or "auto", verify)
    width = None
    if given.parameters:
        basis, shape = over_parameters(given, len(dropped), target, run, engine.unless_sampling)
    else:
        if dropped:
            graded, width = _project(given, len(dropped), strategy, engine, run)
        else:
            graded = engine(*_graded(given), run)
        basis, shape = reorder(graded, target, run, engine), graded.shape
    result = report(basis, shape, field, run.seed)
    return replace(result, width=width, _symbols=given.symbols)


@study(*METHODS)
def eliminate(
    system: SystemLike,
    eliminate: Iterable[Any],
    *,
    variables: Iterable[Any] | None = None,
    params: Iterable[Any] | None = None,
    order: str = "grevlex",
    modulus: int | None = None,
    method: str | None = None,
    ranges: None = None,
    strategy: str = "auto",
    verify: bool = False,
    **options: Unpack[RunOptions],
) -> GroebnerBasis:
    """Return the reduced basis of all the relations that are free of the named variables.

    system: A file in msolve's format, or a list of polynomials as text or sympy expressions.
    eliminate: The variables to be free of.
    variables: From the largest to the smallest.
    params: Names that belong to the coefficients, as for `groebner`.
    order: That of the variables that are left, as for `groebner`.
    modulus: Take a rational system modulo this prime.
    strategy: auto, natural, treewidth or chordal.
    verify: Turn a probabilistic answer into a proof, or note why that failed.

    >>> algpf.eliminate(["x - t^2", "y - t^3"], ["t"]).to_sympy()
    [x**3 - y**2]
    """
    return groebner(
        system,
        variables,
        order=order,
        modulus=modulus,
        eliminate=eliminate,
        params=params,
        method=method,
        strategy=strategy,
        verify=verify,
        **options,
    )


@dataclass(frozen=True)
class _Engine:
    """Computes each basis that a job needs, and proves it if asked."""

    method: str
    verify: bool

    @property
    def unless_sampling(self) -> "_Engine | None":
        """This engine, if the user chose it or wants a proof. Otherwise sampling may serve."""
        return self if self.verify or self.method != "auto" else None

    def __call__(self, generators: Iterable[Element], ring: OrderedRing, run: Run) -> Basis:
        generators = [element for element in generators if not element.is_zero()]
        is_plain = not ring.modulus and ring.order == ring.graded().order and len(generators) > 1
        if self.verify and self.method == "auto" and is_plain:
            # The proof finds the basis on its way, so no candidate is needed.
            if (quick := quick_basis(generators, ring, run)) is not None:
                return quick
            if (proved := proved_basis(generators, ring, run)) is not None:
                return proved
        basis = compute_basis(generators, ring, run, self.method, exact=self.verify)
        if not self.verify or basis.assurance is Assurance.PROVED:
            return basis
        if reason := obstacle(basis, [ring.graded().adopt(f, ring) for f in generators], run):
            note = f"The result could not be verified: {reason}. Try another --seed."
            return replace(basis, assurance=Assurance.PARTIAL, notes=(*basis.notes, note))
        return replace(basis, assurance=Assurance.PROVED)


def _read(
    system: SystemLike,
    variables: Iterable[Any] | None,
    modulus: int | None,
    params: Iterable[Any] | None,
    eliminate: Iterable[str],
) -> Generators:
    if isinstance(system, PolynomialSystem) and params is None:
        given = as_generators(system, variables, modulus, algebraic=True)
        return reordered(given, given.names + given.parameters, ())
    unknowns = [name for name in CONSTANTS if name in eliminate and variables is None]
    if not unknowns:
        return as_generators(system, variables, modulus, params, algebraic=True)
    # What is to be eliminated is no number. As a parameter, it is read as a name.
    free = [] if params is None else listed(params)
    given = as_generators(system, None, modulus, free + unknowns, algebraic=True)
    return reordered(given, [*unknowns, *given.names], given.parameters[: len(free)])


def _variables_to_drop(given: Generators, names: Sequence[Any]) -> tuple[str, ...]:
    for name in names:
        if name not in given.names:
            known = shorten(", ".join(given.names))
            raise InputError(f"--eliminate {shorten(name)}: not one of the variables {known}.")
    if set(names) == set(given.names):
        raise InputError("--eliminate names every variable. Keep at least one.")
    return tuple(name for name in given.names if name in names)


def _graded(given: Generators) -> tuple[list[Element], OrderedRing]:
    order = MonomialOrder.of("grevlex", len(given.names))
    ring = OrderedRing(given.system.names, order, given.modulus)
    elements = (element_of(equation, ring) for equation in given.system.equations)
    return [element for element in elements if not element.is_zero()], ring


def _project(
    given: Generators, count: int, strategy: str, engine: _Engine, run: Run
) -> tuple[Basis, int | None]:
    """Eliminate the first variables. Also return the width of the decomposition, if one is used."""
    generators, ring = _graded(given)
    width = None
    if strategy != "natural" and generators:
        from algpf.algebra.elimination.chordal import suits_cliques, variable_graph
        from algpf.graphs.orderings import decompose

        tree = decompose(variable_graph(generators), ring.names[count:])
        width = tree.width
        if strategy == "chordal" or (strategy == "auto" and suits_cliques(generators)):
            return _eliminate_by_cliques(generators, ring, count, engine, run), width
        spelling = dict(zip(ring.names, given.names, strict=True))
        generators, ring = _graded(reordered(given, [spelling[name] for name in tree.order]))
    if not generators or len(generators) >= ring.size:
        return eliminated(engine(generators, ring, run), count, run, engine), width
    # The solutions are not finite in number, so FGLM could make no use of a grevlex basis.
    blocks = ring.under(MonomialOrder.eliminating(count, ring.size - count))
    moved = [blocks.adopt(element, ring) for element in generators]
    if strategy == "auto" and not ring.modulus and not engine.unless_sampling:
        if (quick := quick_basis(moved, blocks, run)) is not None:
            return last_block(quick, count), width
        from algpf.algebra.elimination.hypersurface import sampled_elimination

        equations: list[Any] = generators
        if (sampled := sampled_elimination(equations, count, run)) is not None:
            return sampled, width
    return last_block(engine(moved, blocks, run), count), width


def _eliminate_by_cliques(
    generators: list[Element], ring: OrderedRing, count: int, engine: _Engine, run: Run
) -> Basis:
    from algpf.algebra.elimination.chordal import eliminate_chordally

    record = Basis(ring, (), "chordal", Assurance.PROVED)

    def step(polynomials: list[Element], order: MonomialOrder, run: Run) -> list[Element]:
        nonlocal record
        local = OrderedRing(polynomials[0].context().names(), order, ring.modulus)
        basis = reorder(engine(polynomials, local.graded(), run), order, run, engine)
        record = basis.after(record)
        return [local.graded().adopt(element, local) for element in basis.elements]

    found = eliminate_chordally(generators, ring.names[:count], step, run)
    if found.fell_back:
        note = (
            f"Only {found.certified} of {found.cliques} cliques could be eliminated one by one "
            "without enlarging the solution set. The others were eliminated together."
        )
        record = replace(record, notes=(*record.notes, note))
    elements = sorted(found.basis, key=lambda element: ring.order.key(ring.leading(element)))
    return last_block(replace(record, ring=ring, found=tuple(elements)), count)
