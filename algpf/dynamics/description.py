"""A dynamic model as its author wrote it, checked for consistency."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from algpf.algebra.polynomials.parsing import NAME, Expression, parse, shorten
from algpf.runtime.errors import InputError

UNBOUNDED = 10**6
"""Stands for the open end of a `Bound`."""


class Bound(NamedTuple):
    """A quantity that the equations take to lie between two others, as behind a limiter."""

    label: str
    expressions: tuple[Expression, ...]  # the quantity, its least value and its greatest
    unit: str
    advice: str

    def at(self, end: int) -> str:
        """Name the quantity at its least value, which is end 1, or at its greatest."""
        return f"{self.label} at {self.expressions[end].source.text} {self.unit}".removesuffix(
            " pu"
        )


class Limiter(NamedTuple):
    """The name `flag` is 1 while `signal` is above `level`, or with `sign` -1 below it, and else 0.

    It `is_on` at the model's own values. Unless it `is_followed`, it stays so, and is only watched.
    `words` name the signal and its limit.
    """

    flag: str
    words: tuple[str, str]
    signal: Expression
    level: Expression
    sign: int
    is_on: bool
    is_followed: bool

    @property
    def cause(self) -> str:
        return " at ".join(self.words)

    @property
    def guard(self) -> Expression:
        """What is positive while the flag is 1."""
        text = f"{self.sign}*({self.signal.source.text} - ({self.level.source.text}))"
        return parse(text, self.signal.source.label)

    @property
    def bound(self) -> Bound:
        """Where the flag keeps the value that it has."""
        is_below = self.is_on == (self.sign < 0)
        far = parse(f"{-UNBOUNDED if is_below else UNBOUNDED}", self.signal.source.label)
        ends = (far, self.level) if is_below else (self.level, far)
        advice = "The equations do not follow this limiter, so the verdict may not hold there."
        return Bound(self.words[0], (self.signal, *ends), "pu", advice)


class Hold(NamedTuple):
    """A mode in which a block is out of action, and its `states` drop out of the linearisation.

    It is in force while the flags `on` are 1 and those `off` are 0. Results list it by its `label`.
    """

    label: str
    on: tuple[str, ...]
    off: tuple[str, ...]
    states: tuple[str, ...]

    def is_in_force(self, flags: Collection[str]) -> bool:
        return all(f in flags for f in self.on) and not any(f in flags for f in self.off)


@dataclass(frozen=True)
class Description:
    """`derivatives` gives the rate of each state, and each of `constraints` is zero.

    `definitions` name expressions, each in terms of those before it. Only equilibria at which all
    of `positive` are positive count. `branch` is near one equilibrium at `values`.

    Each of `set_points` is constant in time, at the value that makes its expression zero at the
    equilibrium. The definitions in `clipped` are zero wherever they would be negative.
    """

    label: str
    derivatives: Mapping[str, Expression]
    parameters: tuple[str, ...] = ()
    algebraic: tuple[str, ...] = ()
    angles: tuple[str, ...] = ()
    constraints: tuple[Expression, ...] = ()
    definitions: Mapping[str, Expression] = field(default_factory=dict)
    positive: tuple[str, ...] = ()
    values: Mapping[str, Fraction] = field(default_factory=dict)
    branch: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    at_origin: bool = False  # a bare matrix, whose only equilibrium of interest is zero
    set_points: tuple[tuple[str, Expression], ...] = ()
    clipped: tuple[str, ...] = ()
    bounds: tuple[Bound, ...] = ()
    units: tuple[tuple[str, str], ...] = ()  # of parameters
    limiters: tuple[Limiter, ...] = ()
    holds: tuple[Hold, ...] = ()

    def __post_init__(self) -> None:
        seen = set()
        for name in (*self.unknowns, *self.parameters, *self.definitions):
            if not re.fullmatch(NAME, name):
                raise self.error(f"{shorten(name)} is not a name that an expression can use.")
            if name in seen:
                raise self.error(f"the name {shorten(name)} is declared twice.")
            seen.add(name)
        if not self.derivatives:
            raise self.error("the model has no state.")
        if len(self.constraints) != len(self.algebraic):
            raise self.error(
                f"the count of constraints, {len(self.constraints)}, does not match the count of "
                f"algebraic variables, {len(self.algebraic)}."
            )
        unknowns = set(self.unknowns)
        for key, names, allowed, kind in (
            ("angles", self.angles, unknowns | set(self.parameters), "a declared name"),
            ("positive", self.positive, unknowns - set(self.angles), "an unknown that is no angle"),
            ("values", self.values, set(self.parameters), "a parameter"),
            ("branch", self.branch, unknowns, "a state or an algebraic variable"),
        ):
            for name in names:
                if name not in allowed:
                    raise self.error(f"{key} has {shorten(name)}, which is not {kind}.")

    @property
    def unknowns(self) -> tuple[str, ...]:
        return (*self.derivatives, *self.algebraic, *(name for name, _ in self.set_points))

    @property
    def watched(self) -> tuple[Bound, ...]:
        """The bounds, and those of the limiters that are not followed."""
        return (*self.bounds, *(each.bound for each in self.limiters if not each.is_followed))

    def with_modes_held(self) -> "Description":
        """Return the model in which no limiter changes its mode, as exact methods need."""
        held = tuple(each._replace(is_followed=False) for each in self.limiters)
        return replace(self, limiters=held)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}")
