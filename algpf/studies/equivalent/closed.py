"""A closed form with its measured errors, and the ways to write it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import ring
from algpf.grid.model.closed_form import Formula, ModelLoad, Piece, Range
from algpf.numerics.sparse_fit import Monomials, polynomial
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.numbers import exact, to_fmpq
from algpf.runtime.tables import table
from algpf.studies.common.reports import align, latex_word, megawatts
from algpf.studies.equivalent.form_source import form_source
from algpf.studies.equivalent.writing import (
    MOST_PRINTED_TERMS,
    centred,
    latex_row,
    paragraph,
    signed_terms,
    text_lines,
    times_ten,
)

NEAR_NOSE = 0.999
"""The share of the limit up to which `error` holds. Beyond, the root magnifies L's error."""

_MOST_RELATION_TERMS = 200_000


@dataclass(frozen=True)
class Regulation:
    """How well a model holds in the `ranges` in which its controls usually act.

    The errors of P and Q and the `dead_band` are shares of the base load. `steps` has the largest
    jump in Q that each switched capacitor made, in per unit.
    """

    ranges: tuple[Range, ...]
    p_error: float
    q_error: float
    voltage_error: float
    dead_band: float
    steps: Mapping[str, float]


@dataclass(frozen=True, repr=False)
class ClosedForm(Formula):
    """A feeder as a formula. Call it with V, lam and any other parameters for P and Q in per unit.

    `terms` counts those of P. `error` is that of P and Q as a share of `base_load`, up to the
    share `near_nose` of the limit, and `nose_error` the same up to the limit itself. `limit_error`
    is a share of the limit, `voltage_error` is in per unit, and `loading_error` is a share of a
    rating. A three-phase feeder has a piece for each of its `phases`, whose error is `phase_error`.
    One whose controls act has a `regulation`.
    """

    base_mva: float
    base_load: float
    terms: int
    tolerance: float
    error: float
    limit_error: float
    nose_error: float
    voltage_error: float
    loading_error: float | None
    phases: Mapping[int, Piece] | None = None
    phase_error: float | None = None
    near_nose: float = NEAR_NOSE
    regulation: Regulation | None = None
    phase_segments: Mapping[int, tuple[Piece, ...]] | None = None  # in place of `phases`

    def __repr__(self) -> str:
        return f"<ClosedForm of {self.name}: {self.terms} terms, within {self.error:g}>"

    @property
    def phase_pieces(self) -> dict[int, tuple[Piece, ...]]:
        """The pieces of each phase of a three-phase feeder."""
        whole = {number: (piece,) for number, piece in (self.phases or {}).items()}
        return whole | dict(self.phase_segments or {})

    def as_load(self, bus: int, size: Fraction) -> ModelLoad:
        """Return the formula times `size`, at the case's own values."""
        formula = Formula(**{field.name: getattr(self, field.name) for field in fields(Formula)})
        return ModelLoad(bus, formula, size, tuple(exact(r.value, r.name) for r in self.ranges[1:]))

    def by_phase(self, V: Any, lam: Any = 1.0, **values: Any) -> dict[int, tuple[Any, Any]]:
        """Return the P and Q of each phase of a three-phase feeder."""
        if not self.phase_pieces:
            raise InputError(f"{self.name} is balanced, so each phase has a third of P and Q.")
        return {
            number: replace(self, pieces=pieces)(V, lam, **values)
            for number, pieces in self.phase_pieces.items()
        }

    def to_sympy(self) -> dict[str, Any]:
        """Return P, Q, the limit L, Vmin, Vmax and any loading as expressions in the parameters."""
        import sympy

        if not self.is_segmented:
            return self._expressions(self.pieces)
        v, _, *others = sympy.symbols(self.params)
        cases: dict[str, list[tuple[Any, Any]]] = {}
        for piece in self.pieces:
            assert piece.segment is not None
            place = piece.unstretched(v, others, self.ranges)[piece.segment.axis]
            holds = piece is self.pieces[-1] or place <= piece.segment.high
            for name, value in self._expressions([piece]).items():
                cases.setdefault(name, []).append((value, holds))
        return {name: sympy.Piecewise(*each, evaluate=False) for name, each in cases.items()}

    def _expressions(self, pieces: Sequence[Piece]) -> dict[str, Any]:
        import sympy

        v, lam, *others = sympy.symbols(self.params)
        found: dict[str, list[Any]] = {name: [] for name in ("P", "Q", "L", "voltage", "line")}
        for piece in pieces:
            x = [lam, *piece.variables(v, others, self.ranges)]
            if piece.limit is not None:
                found["L"].append(piece.loadability(v, x[1:]))
                x[0] = piece.first(sympy.sqrt(1 - lam / found["L"][-1]))
            if piece.corners is not None:
                x += [lam, *(sympy.Max(polynomial(g, [lam, *x[1:]]), 0) for g in piece.corners)]
            found["P"].append(piece.value(piece.p, v, x))
            found["Q"].append(piece.value(piece.q, v, x))
            for inner in (inner for inner in piece.inner if inner.kind in found):
                found[inner.kind].append(sympy.sqrt(piece.value(inner.terms, v, x, inner.weight)))
        joins = (
            *(("P", sympy.Add, "P"), ("Q", sympy.Add, "Q"), ("L", sympy.Min, "L")),
            *(("Vmin", sympy.Min, "voltage"), ("Vmax", sympy.Max, "voltage")),
            ("loading", sympy.Max, "line"),
        )
        return {name: join(*found[key], evaluate=False) for name, join, key in joins if found[key]}

    def relation(self, name: str = "P") -> Polynomial:
        """Return the polynomial in P, or Q, and the parameters that is left without the roots t."""
        if name not in ("P", "Q"):
            raise InputError(f"a relation is that of P or of Q, not of {name!r}.")
        if self.is_segmented or any(piece.corners is not None for piece in self.pieces):
            raise InputError(
                f"the model of {self.name} is in pieces, so no one polynomial holds it. Save it as "
                ".py or .tex."
            )
        self._require_short_relation(name)
        roots = [f"t{k}" for k in range(len(self.pieces))]
        context = ring((name, *self.params, *roots))
        power, v, lam, *rest = context.gens()
        others, zero = rest[: -len(roots)], context.constant(0)
        # Scaled pieces divide by V^2, which this power of it clears.
        depth = max(sum(k[2:]) for piece in self.pieces for e in piece.polynomials() for _, k in e)

        def cleared(piece: Piece, terms: Monomials, t: Any) -> Any:
            centres = (0 if piece.scaled else _decimal(each.value) for each in self.ranges[2:])
            x = [t, v - 1, *(s - centre for s, centre in zip(others, centres, strict=True))]
            total = zero
            for c, k in terms:
                lift = v ** (2 * (depth + (1 - sum(k[2:])) * piece.scaled))
                total += _decimal(c) * math.prod(map(pow, x, k), start=lift)
            return total

        pairs = list(zip(self.pieces, rest[-len(roots) :], strict=True))
        relation = power * v ** (2 * depth)
        for piece, t in pairs:
            terms = piece.p if name == "P" else piece.q
            relation -= cleared(piece, terms, lam if piece.limit is None else t)
        for root, (piece, t) in zip(roots, pairs, strict=True):
            if piece.limit is not None and relation.degrees()[context.variable_to_index(root)]:
                equation = cleared(piece, piece.limit, t) * (1 - t**2) - lam * v ** (2 * depth)
                relation = relation.resultant(equation / equation.term_content(), root)
        relation /= relation.term_content()
        return Polynomial(relation.project_to_context(ring((name, *self.params))))

    def to_latex(self) -> str:
        """Return the formula as a LaTeX align environment."""
        rows, names = [], [latex_word(name) for name in self.params]
        for piece, mark in self._marked("_{{{}}}"):
            x, factor = self._names(piece, f"t{mark}", r"\lambda", names), "V^2" * piece.scaled
            if piece.segment is not None:
                place, low, high = self._segment_of(piece, names)
                span = rf"\quad \text{{for }} {low:.7g} \le {place} \le {high:.7g}"
                rows.append(times_ten(f"s &= {self._stretched(piece, names)}, {span}"))
            if piece.limit is not None:
                rows.append(latex_row(f"L{mark}", piece.limit, x, factor))
                rows.append(rf"t{mark} &= \sqrt{{1 - \lambda / L{mark}}}")
            if piece.segment is not None:
                rows.append("r &= (5 t - 1) / (3 t + 1)")
            for k, terms in enumerate(piece.corners or (), 1):
                row = latex_row(f"c_{k}", terms, [r"\lambda", *x[1:]])
                rows.append(row.replace("&= ", r"&= \max(0, ") + ")")
            rows += [latex_row(n + mark, e, x, factor) for n, e in (("P", piece.p), ("Q", piece.q))]
            for number, own in self._phases_on(piece).items():
                sides = ("P", own.p), ("Q", own.q)
                rows += [latex_row(f"{n}^{{({number})}}", e, x, factor) for n, e in sides]
        for number, piece in (self.phases or {}).items():
            x, factor = self._names(piece, "t", r"\lambda", names), "V^2" * piece.scaled
            sides = ("P", piece.p), ("Q", piece.q)
            rows += [latex_row(f"{n}^{{({number})}}", e, x, factor) for n, e in sides]
        if len(self.pieces) > 1 and not self.is_segmented:
            rows.append(r"P &= \textstyle\sum_k P_k, \quad Q = \textstyle\sum_k Q_k")
        return align(rows)

    def to_python(self) -> str:
        """Return a module that imports nothing, and whose functions take numbers or arrays."""
        error = f"P and Q are within {self.error * self.base_load:.2g} p.u. of the full feeder's"
        if self.pieces[0].limit is not None:
            error += (
                f" up to {self.near_nose:.1%} of the limit, and within "
                f"{self.nose_error * self.base_load:.2g} beyond. The limit is within "
                f"{100 * self.limit_error:.2g}%"
            )
        error += f". The voltages inside are within {self.voltage_error:.2g} p.u."
        if self.loading_error is not None:
            error += f" The loading is within {self.loading_error:.2g} of a rating."
        if self.phase_error is not None:
            error += f" A phase's P and Q are within {self.phase_error * self.base_load:.2g} p.u."
        if (usual := self.regulation) is not None:
            error += (
                f" For {', '.join(map(str, usual.ranges))}, where the controls usually act, P is "
                f"within {usual.p_error * self.base_load:.2g} p.u. and Q within "
                f"{usual.q_error * self.base_load:.2g}."
            )
        return form_source(self, self.phase_pieces, self.base_mva, f"{error} These are measured.")

    def lines(self) -> list[str]:
        """Return the formula and its errors, for a report."""
        lines = [f"Closed form, in p.u. on {self.base_mva:g} MVA, for {self._domain()}:"]
        for piece, mark in self._marked("{}"):
            x, factor = self._names(piece, f"t{mark}", "lam", [*self.params]), "V^2" * piece.scaled
            if piece.segment is not None:
                place, low, high = self._segment_of(piece, self.params)
                span, s = f"{low:.7g} <= {place} <= {high:.7g}", self._stretched(piece, self.params)
                lines.append(f"  For {span}, with s = {s}:")
            if piece.limit is not None:
                lines += text_lines(f"L{mark}", piece.limit, x, factor)
            if piece.limit is not None and piece.segment is None:
                lines.append(f"  t{mark} = sqrt(1 - lam / L{mark})")
            for k, terms in enumerate(piece.corners or (), 1):
                plane = " ".join(signed_terms(terms, ["lam", *x[1:]], " ", "^{}"))
                lines.append(f"  c{k} = max(0, {plane})")
            for name, terms in (("P", piece.p), ("Q", piece.q)):
                lines += text_lines(name + mark, terms, x, factor)
        if self.is_segmented:
            lines.append("  In each piece, t = sqrt(1 - lam / L) and r = (5 t - 1) / (3 t + 1).")
        if self.phase_pieces:
            lines.append(
                "  Each phase has such a P and Q, which --output FILE.py or FILE.tex gives."
            )
        if len(self.pieces) > 1 and not self.is_segmented:
            lines.append("  P and Q are the sums of these, and the limit is the least L.")
        polynomials = (e for piece in self.pieces for e in (piece.p, piece.q, piece.limit or ()))
        if max(map(len, polynomials)) > MOST_PRINTED_TERMS:
            lines.append("  --output FILE.py or FILE.tex has every term.")
        load = f"of the base load, {megawatts(self.base_load, self.base_mva)} MW"
        rows = [["P and Q", f"{self.error:.1e}", load]]
        if (usual := self.regulation) is not None:
            rows.append(["  P in the regulating range", f"{usual.p_error:.1e}", "of the same"])
            rows.append(["  Q in the regulating range", f"{usual.q_error:.1e}", "of the same"])
        if usual is not None and usual.dead_band:
            rows.append(["  dead band there", f"{usual.dead_band:.1e}", "of the same, either way"])
        if self.phase_error is not None:
            rows.append(["  of one phase", f"{self.phase_error:.1e}", "of the same"])
        if self.pieces[0].limit is not None:
            rows.append(
                [f"  beyond {self.near_nose:.1%} of L", f"{self.nose_error:.1e}", "of the same"]
            )
            rows.append(["limit L", f"{self.limit_error:.1e}", "of L"])
        rows.append(["lowest and highest voltage", f"{self.voltage_error:.1e}", "p.u."])
        if usual is not None:
            rows.append(["  in the regulating range", f"{usual.voltage_error:.1e}", "p.u."])
        if self.loading_error is not None:
            rows.append(["worst loading", f"{self.loading_error:.1e}", "of a rating"])
        lines += ["", *(f"  {row}" for row in table(["quantity", "error", ""], rows, "<><"))]
        if usual is not None:
            return lines + self._regulation_lines(usual)
        return lines + paragraph(
            "Errors are measured against full power flows at points that were not fitted, and "
            f"maximised locally. {self._at_the_case()}"
        )

    def _regulation_lines(self, usual: Regulation) -> list[str]:
        against = "full power flows, on slow walks from all sides"
        if usual.dead_band:
            against = (
                "the stepping controls, on slow walks from all sides, and include their dead bands"
            )
        lines = paragraph(
            f"The regulating range is {', '.join(map(str, usual.ranges))}. Errors are measured "
            f"against {against}. {self._at_the_case()}"
        )
        if not usual.steps:
            return lines
        rows = ([name, megawatts(step, self.base_mva)] for name, step in usual.steps.items())
        lines += ["", *(f"  {row}" for row in table(["capacitor", "step in Q (Mvar)"], rows, "<>"))]
        return lines + paragraph(
            "Where each switches depends on the way there. So Q is the middle of a band, and the "
            "errors allow for one step more than was seen."
        )

    def _domain(self) -> str:
        return ", ".join(map(str, self.ranges))

    def _at_the_case(self) -> str:
        v, lam = (each.value for each in self.ranges[:2])
        try:
            (low, high), loading, limit = self.voltages(v, lam), self.loading(v, lam), self.limit(v)
        except InputError:
            return "The case as given is outside the model."
        parts = [f"the inner voltages run from {low:.4f} to {high:.4f}"]
        parts += [] if loading is None else [f"the worst loading is {loading:.1%}"]
        parts += [f"the limit is lam = {limit:.7g}"] * math.isfinite(limit)
        return f"In the case as given, {'; '.join(parts)}."

    def _phases_on(self, piece: Piece) -> dict[int, Piece]:
        """Return each phase's piece on the same segment as this one, if that has any."""
        every = self.phase_segments or {}
        return {number: own[self.pieces.index(piece)] for number, own in every.items()}

    def _segment_of(self, piece: Piece, names: Sequence[str]) -> tuple[str, float, float]:
        """Spell what a segment cuts, a parameter or that over V^2, and return its ends in that."""
        assert piece.segment is not None
        axis, low, high = piece.segment.axis, piece.segment.low, piece.segment.high
        if piece.scaled:
            return f"{names[1 + axis]}/V^2", low, high
        name, centre = (names[1 + axis], self.ranges[1 + axis].value) if axis else ("V", 1)
        return name, centre + low, centre + high

    def _stretched(self, piece: Piece, names: Sequence[str]) -> str:
        """Spell the variable s of a piece on a segment."""
        place, low, high = self._segment_of(piece, names)
        middle = float(f"{(low + high) / 2:.14g}")
        return f"{centred(place, middle)} / {(high - low) / 2:.12g}"

    def _marked(self, form: str) -> Iterator[tuple[Piece, str]]:
        for k, piece in enumerate(self.pieces, 1):
            yield piece, form.format(k) * (len(self.pieces) > 1 and not self.is_segmented)

    def _names(self, piece: Piece, root: str, lam: str, names: list[str]) -> list[str]:
        """Spell the variables of a piece's polynomials."""
        others = [
            f"({name}/V^2)" if piece.scaled else centred(name, each.value)
            for name, each in zip(names[2:], self.ranges[2:], strict=True)
        ]
        spelt = [lam if piece.limit is None else root, "(V - 1)", *others]
        if piece.segment is not None:
            spelt[0], spelt[1 + piece.segment.axis] = "r", "s"
        if piece.corners is None:
            return spelt
        corner = "c{}" if lam == "lam" else "c_{}"
        return [*spelt, lam, *(corner.format(k + 1) for k in range(len(piece.corners)))]

    def _require_short_relation(self, name: str) -> None:
        """Each root doubles the degree, and L enters to the power that t has."""
        degrees, varying = 0, 1
        for piece in (piece for piece in self.pieces if piece.limit):
            terms = piece.p if name == "P" else piece.q
            height = max(sum(k) for _, k in piece.limit or ())
            degrees += max((k[0] * max(height, 1) + 2 * sum(k[1:]) for _, k in terms), default=0)
            varying = len(self.ranges) - 1 - piece.scaled
        copies = 2 ** (len(self.pieces) - 1)
        size = math.comb(copies * degrees + varying, varying) * copies**2 * degrees
        if size > _MOST_RELATION_TERMS:
            raise LimitError(
                f"without its roots, the model of {self.name} would have about {size:.0e} terms. "
                "Use the formula with t, or raise --tolerance."
            )


def _decimal(number: float) -> Any:
    return to_fmpq(exact(number, "a coefficient"))
