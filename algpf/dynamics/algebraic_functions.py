"""Sines, cosines and roots as new unknowns that satisfy polynomial equations."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from algpf.algebra.polynomials.expansion import Expander, Ratio
from algpf.algebra.polynomials.parsing import Call, Name, Node, Number, Power, shorten
from algpf.algebra.polynomials.system import terms_of
from algpf.runtime.numbers import to_fmpq

MAX_MULTIPLE = 64
"""The largest multiple of an angle, and the highest root."""

_DENOMINATOR = 10**7  # The best fraction with it is within about its inverse square.
_PI = Fraction(math.pi).limit_denominator(_DENOMINATOR)
_ROUNDED = "Irrational constants were replaced by rationals within about 1e-13 of them."

Turn = tuple[fmpq_mpoly, fmpq_mpoly]
"""A cosine and a sine."""


class ModelExpander(Expander):
    """Expands the expressions of a dynamic model.

    `turns` maps the position of each angle's own generator to its cosine and sine. Each root takes
    one of the `spare` generators, and is listed in `roots` with its order and its radicand.
    """

    def __init__(
        self,
        ring: fmpq_mpoly_ctx,
        values: Mapping[str, fmpq_mpoly],
        turns: Mapping[int, Turn],
        spare: Sequence[fmpq_mpoly],
    ) -> None:
        super().__init__(ring, values)
        self.turns, self.spare = turns, spare
        self.roots: list[tuple[int, Ratio]] = []
        self.notes: set[str] = set()

    def name(self, node: Name) -> Ratio:
        if node.name == "pi" and "pi" not in self.values:
            return self._rounded(_PI)
        return super().name(node)

    def call(self, node: Call) -> Ratio:
        if node.function == "pi" and not self.source.text:  # sympy's constant
            return self._rounded(_PI)
        if node.function == "sqrt":
            return self._root(self.expand(node.argument), 2, node)
        if node.function in ("sin", "cos", "tan"):
            cosine, sine = map(Ratio.of, self._turn(node))
            if node.function == "tan":
                return sine * self.reciprocal(cosine, node)
            return sine if node.function == "sin" else cosine
        if node.function in self.values:
            return super().call(node)
        raise self.error(
            node,
            f"the function {shorten(node.function)} is not algebraic. "
            "A model may use sqrt, rational powers, and sin, cos and tan of angles.",
        )

    def power(self, node: Power) -> Ratio:
        exponent = self.expand(node.exponent).constant()
        if exponent is None:
            raise self.error(node.exponent, "a power whose exponent varies is not algebraic.")
        if exponent.q > MAX_MULTIPLE:
            raise self.error(node.exponent, f"this exponent's denominator is above {MAX_MULTIPLE}.")
        base = self.expand(node.base)
        if exponent.q > 1:
            base = self._root(base, int(exponent.q), node)
        return self.raised(base, int(exponent.p), node)

    def _rounded(self, value: Fraction) -> Ratio:
        self.notes.add(_ROUNDED)
        return Ratio.of(self.ring.constant(to_fmpq(value)))

    def _root(self, radicand: Ratio, order: int, node: Node) -> Ratio:
        if (value := radicand.constant()) is not None:
            if value < 0:
                raise self.error(node, "this is a root of a negative number.")
            exact = fmpq(value.p.root(order), value.q.root(order))
            if exact**order != value:
                self.notes.add(_ROUNDED)
                scale = _DENOMINATOR**2 * value.q
                exact = fmpq((value * scale**order).floor().root(order), scale)
            return Ratio.of(self.ring.constant(exact))
        known = [(q, r.top, r.bottom) for q, r in self.roots]
        if (key := (order, radicand.top, radicand.bottom)) not in known:
            known.append(key)
            self.roots.append((order, radicand))
        return Ratio.of(self.spare[known.index(key)])

    def _turn(self, node: Call) -> Turn:
        """Expand the cosine and sine of a sum of whole multiples of angles and a constant."""
        argument = self.expand(node.argument)
        cosine, sine = self.one, self.one * 0
        for powers, weight in terms_of(argument.top).items():
            is_angle = sum(powers) == 1 and powers.index(1) in self.turns and weight.q == 1
            if not argument.bottom.is_one() or (any(powers) and not is_angle):
                raise self.error(
                    node,
                    f"{node.function} of this is not algebraic. Its argument must be a constant "
                    "plus whole multiples of states or algebraic variables listed in `angles`.",
                )
            if abs(weight) > (MAX_MULTIPLE if is_angle else 1000):
                raise self.error(node, f"the argument of {node.function} is too large.")
            c, s = self.turns[powers.index(1)] if is_angle else self._fixed_turn(weight)
            s = -s if is_angle and weight < 0 else s
            for _ in range(abs(int(weight.p)) if is_angle else 1):
                self.multiply(Ratio.of(cosine + sine), Ratio.of(c + s), node)  # Checks the size.
                cosine, sine = cosine * c - sine * s, sine * c + cosine * s
        return cosine, sine

    def _fixed_turn(self, radians: fmpq) -> Turn:
        """Return a nearby rational point of the unit circle, exact at multiples of pi/2."""
        self.notes.add(_ROUNDED)
        right_angle = to_fmpq(_PI / 2)
        quarters = int((radians / right_angle + fmpq(1, 2)).floor())
        tangent = Fraction(math.tan(float(radians - quarters * right_angle) / 2))
        if tangent:
            tangent = tangent.limit_denominator(math.ceil(_DENOMINATOR / abs(tangent)))
        t = to_fmpq(tangent)
        cosine, sine = (1 - t**2) / (1 + t**2), 2 * t / (1 + t**2)
        for _ in range(quarters % 4):
            cosine, sine = -sine, cosine
        return self.one * cosine, self.one * sine


def may_be_root(node: Node) -> bool:
    """Say whether expanding this node could need a new unknown."""
    if isinstance(node, Power):
        return not (isinstance(node.exponent, Number) and node.exponent.value.q == 1)
    return isinstance(node, Call) and node.function == "sqrt"
