"""A feeder, eliminated from one leaf to its slack into one polynomial in that leaf's unknown `t`.

The path between the two is the trunk. Each bus's equation is linear in its parent's `w`, so on a
chain every `w` is a rational function of `t`, and the slack's gives the polynomial.

A lateral of m buses has 2^m solutions for each `w` at its junction. From there on the sweep works
with all of them at once, in an extension of that degree. The polynomial is the norm of the slack's
equation, which is taken one lateral at a time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import arb, fmpq_mpoly, fmpq_poly, fmpz_poly, nmod_poly

from algpf.algebra.elimination.towers import Extension, FreeModule, Value, Vector, free_module
from algpf.algebra.polynomials.system import terms_of
from algpf.grid.formulations.cut_flow import CutFlow
from algpf.numerics.balls import evaluate
from algpf.runtime.run import Run

_PRIME = 2**61 - 1  # If it is unlucky, the feeder only takes the general route.
_HOPELESS_BUSES = 40  # No memory holds their polynomial, and the estimates must stay floats.


@dataclass(frozen=True)
class Tree:
    """The `trunk` from its leaf up, and the buses of each lateral, its first bus first."""

    reduced: CutFlow
    trunk: tuple[int, ...]
    laterals: tuple[tuple[int, ...], ...]

    @property
    def seconds(self) -> float:
        """A guess at the elimination's time, fitted on feeders of 8 to 12 buses."""
        ranks = [2.0 ** len(lateral) for lateral in self.laterals]
        growth = 4.5 ** (len(self.reduced.buses) - 9)
        return (
            growth * (0.25 + sum(rank**3 for rank in ranks) / 2000) + math.prod(ranks) ** 2 / 15000
        )


def as_tree(reduced: CutFlow) -> Tree | None:
    """Return the part as a tree with the trunk that is quickest, if it has one.

    Every bus of a trunk has a constant-power injection, and only its leaf may be PV.
    """
    buses = [number for piece in reduced.pieces for number in piece.buses]
    if len(reduced.system.variables) != len(buses) or len(reduced.parent) != len(buses):
        return None
    if len(buses) > _HOPELESS_BUSES:
        return None
    paths = {number: tuple(_path_up(reduced, number)) for number in buses}
    trees = []
    for leaf, trunk in paths.items():
        is_held = any(reduced.network.bus(number).type != "pq" for number in trunk[1:])
        if leaf in reduced.parent.values() or not reduced.is_live(leaf) or is_held:
            continue
        firsts = (n for n in buses if n not in trunk and reduced.parent[n] in trunk)
        laterals = tuple(tuple(n for n in buses if first in paths[n]) for first in firsts)
        trees.append(Tree(reduced, trunk, laterals))
    return min(trees, key=lambda tree: tree.seconds, default=None)


@dataclass(frozen=True)
class _Junction:
    """A lateral, and the numerator and the denominator of the `w` that it hangs from."""

    buses: tuple[int, ...]
    module: FreeModule
    w: Value
    denominator: Value


@dataclass(frozen=True)
class Elimination:
    """The `polynomial`'s roots are the leaf's unknown at the solutions, with their multiplicities.

    `conditions` has the slack's equation, with all laterals after each junction eliminated.
    """

    tree: Tree
    polynomial: fmpz_poly
    junctions: Sequence[_Junction] = ()
    conditions: Sequence[Vector] = ()

    def point(self, leaf: arb, run: Run) -> list[arb]:
        """Enclose every variable of the system, given the leaf's."""
        reduced, trunk = self.tree.reduced, self.tree.trunk
        point = [arb(0)] * len(reduced.system.variables)
        point[_position(reduced, trunk[0])] = leaf
        bases: list[list[arb]] = []  # the value of each basis monomial, by junction

        def value(element: Value, level: int) -> arb:
            if not level:
                return arb(element.numer()(leaf) / element.denom())
            pairs = zip(element.parts, bases[level - 1], strict=True)
            return sum((value(part, level - 1) * basis for part, basis in pairs), arb(0))

        for level, junction in enumerate(self.junctions):
            module, denominator = junction.module, value(junction.denominator, level)
            scales = [math.prod([denominator] * degree, start=arb(1)) for degree in module.degrees]
            parts = zip(self.conditions[level].parts, scales, strict=True)
            extension = Extension(module, value(junction.w, level) / denominator, arb(1), run)
            found = extension.root([value(part, level) * scale for part, scale in parts])
            bases.append([x * scale for x, scale in zip(found, scales, strict=True)])
            for number, index in zip(junction.buses, module.unknowns, strict=True):
                point[_position(reduced, number)] = found[index]
        for number in trunk[:-1]:
            product = reduced.product[number]
            real, imag = evaluate(product.real, point), evaluate(product.imag, point)
            upstream = (real * real + imag * imag) / evaluate(reduced.square[number], point)
            point[_position(reduced, reduced.parent[number])] = upstream
        return point


def eliminate(tree: Tree, run: Run) -> Elimination | None:
    """Return the elimination, or None where it would not tell the solutions apart.

    With laterals, that needs every root to be simple. A fold has a double one, and so have two
    identical laterals, whose states can be swapped.
    """
    modules = {}
    for lateral in tree.laterals:
        if (module := _module_of(tree.reduced, lateral, run)) is None:
            return None
        modules[lateral] = module
    if not modules:
        return _eliminate_chain(tree, run)
    degree = _regular_degree(tree, modules, run)
    if degree is None:
        return None
    sweep = _Sweep(tree, modules, fmpq_poly([0, 1]), run)
    norm, *conditions = _norms(sweep.condition)
    if norm.degree() != degree:
        return None
    polynomial = norm.numer()
    return Elimination(tree, polynomial // polynomial.content(), sweep.junctions, conditions)


def _eliminate_chain(tree: Tree, run: Run) -> Elimination | None:
    sweep = _Sweep(tree, {}, fmpq_poly([0, 1]), run)
    polynomial, denominator = sweep.condition.numer(), sweep.denominator.numer()
    if polynomial.is_zero():
        return None
    # Where the denominator vanishes, some bus would draw power at zero voltage.
    while (common := polynomial.gcd(denominator)).degree() > 0:
        polynomial //= common
    return Elimination(tree, polynomial)


def _regular_degree(tree: Tree, modules: dict[tuple[int, ...], FreeModule], run: Run) -> int | None:
    """Return the degree modulo a prime, if all roots are simple and none has a cut vertex at 0.

    Both then hold over Q as well, provided that the degree there is the same.
    """
    try:
        sweep = _Sweep(tree, modules, nmod_poly([0, 1], _PRIME), run)
        polynomial = _norms(sweep.condition)[0]
        others = [polynomial.derivative(), _norms(sweep.denominator)[0]]
        others += [_norms(square)[0] for square in sweep.lateral_anchors]
    except ZeroDivisionError:
        return None
    if polynomial.is_zero() or any(polynomial.gcd(other).degree() for other in others):
        return None
    return int(polynomial.degree())


class _Sweep:
    """The slack's equation, as a `condition` on `t` and the laterals, over its `denominator`."""

    def __init__(
        self, tree: Tree, modules: dict[tuple[int, ...], FreeModule], t: Value, run: Run
    ) -> None:
        reduced = tree.reduced
        self.junctions: list[_Junction] = []
        self.lateral_anchors: list[Vector] = []  # the w of each cut vertex on a lateral
        stage = run.stage("buses", len(tree.trunk))
        # The numerators of the bus's unknown, and of V conj(V_parent) at the bus before it.
        unknown, real, imag, denominator = t, t * 0, t * 0, t * 0 + 1
        for child, number in zip((None, *tree.trunk), tree.trunk, strict=False):
            values = {_position(reduced, number): unknown}
            for lateral in (one for one in tree.laterals if reduced.parent[one[0]] == number):
                w = values[_position(reduced, number)]
                self.junctions.append(_Junction(lateral, modules[lateral], w, denominator))
                extension = Extension(modules[lateral], w, denominator, run)
                real, imag, denominator = map(extension.constant, (real, imag, denominator))
                values = {index: extension.constant(value) for index, value in values.items()}
                for bus, value in zip(lateral, extension.unknowns(), strict=True):
                    values[_position(reduced, bus)] = value
                    if bus in reduced.anchors and bus in reduced.network.pq:
                        self.lateral_anchors.append(value)

            own = reduced.product[number]
            if child is not None:
                gain = reduced.gain(child)
                own -= reduced.product[child].conjugate() * gain
                real, imag = (
                    real * gain.real + imag * gain.imag,
                    real * gain.imag + imag * -gain.real,
                )
            real += _linear(own.real, values, denominator)
            imag += _linear(own.imag, values, denominator)
            square = _linear(reduced.square[number], values, denominator)
            unknown = real * real + imag * imag
            denominator *= square
            if number != tree.trunk[-1]:
                real, imag = real * square, imag * square
            stage.advance()
        held = reduced.square[reduced.parent[tree.trunk[-1]]].leading_coefficient()
        self.condition = unknown + denominator * -held
        self.denominator = denominator


def _norms(element: Value) -> list[Value]:
    """Return the element's norm at each level of its tower, from the polynomial up to itself."""
    norms = [element]
    while isinstance(norms[0], Vector):
        norms.insert(0, norms[0].extension.norm(norms[0]))
    return norms


def _module_of(reduced: CutFlow, lateral: Sequence[int], run: Run) -> FreeModule | None:
    names = [reduced.unknowns(number)[0] for number in (*lateral, reduced.parent[lateral[0]])]
    return free_module([reduced.radial_equation(number) for number in lateral], names, run)


def _path_up(reduced: CutFlow, number: int) -> Iterator[int]:
    while number in reduced.parent:
        yield number
        number = reduced.parent[number]


def _position(reduced: CutFlow, number: int) -> int:
    """Return the place of a bus's unknown among the variables."""
    return reduced.system.variables.index(reduced.unknowns(number)[0])


def _linear(form: fmpq_mpoly, values: dict[int, Value], denominator: Value) -> Value:
    """Return the numerator of a linear form, from those of its variables."""
    total = denominator * 0
    for powers, coefficient in terms_of(form).items():
        total += (values[powers.index(1)] if any(powers) else denominator) * coefficient
    return total
