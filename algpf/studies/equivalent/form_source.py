"""A closed form as a Python module."""

from collections.abc import Callable, Mapping, Sequence
from string import ascii_uppercase

from algpf.grid.model.closed_form import GRACE, Formula, Inner, InnerKind, Piece
from algpf.numerics.sparse_fit import Monomials
from algpf.studies.equivalent.python_module import Module, statement, with_definitions
from algpf.studies.equivalent.writing import centred


def form_source(
    form: Formula, phases: Mapping[int, Sequence[Piece]], base_mva: float, errors: str
) -> str:
    """Return the module. `errors` is the paragraph of its docstring that states them."""
    writer = _Writer(form, base_mva)
    writer.add_powers("closed_form_load", "Return P and Q.", "", form.pieces)
    writer.add_limit()
    writer.add_extremes()
    if phases:
        writer.add_phases(phases)
    writer.add_check()
    return writer.module.text(
        f"{form.name} as a load: a closed-form model, written by algpf.",
        [
            f"P and Q are in per unit on {base_mva:g} MVA, and are positive when drawn. V is the "
            "voltage at the terminal, in per unit, and lam multiplies every load. Each argument "
            "may be a number or a numpy array.",
            f"The model holds for {', '.join(map(str, form.ranges))}. Anything else raises a "
            "ValueError.",
            errors,
        ],
    )


class _Writer:
    def __init__(self, form: Formula, base_mva: float) -> None:
        self.form, self.module = form, Module(form.ranges, base_mva)
        others = [f"{each.name}={each.value!r}" for each in form.ranges[2:]]
        self.signature = ", ".join(["V", "lam=1.0", *others])
        self.limit_signature = ", ".join(["V", *others])
        self.passed = ", ".join(form.params)
        self.limit_passed = ", ".join(["V", *form.params[2:]])
        self.marks = [f"_{k}" if form.pieces[1:] else "" for k in range(1, len(form.pieces) + 1)]
        self.definitions = [self._definitions(k) for k in range(len(form.pieces))]

    def add_powers(self, name: str, docstring: str, tag: str, pieces: Sequence[Piece]) -> None:
        p, q = map(self.module.local, "PQ")

        def body(k: int) -> list[str]:
            piece, lines, where = pieces[k], [], f"{tag}{self.marks[k]}"
            sides = (p, "P", "Active", piece.p), (q, "Q", "Reactive", piece.q)
            for target, letter, kind, terms in sides:
                comment = f"{kind} power{_of(tag, self.marks[k])}{', over V**2' * piece.scaled}."
                parts = self.module.polynomial(letter + where, comment, terms, self._variables(k))
                lines += statement(f"{target} =", parts, "V**2" if piece.scaled else "")
            return [*lines, f"return {p}, {q}"]

        self._add(name, docstring, f"_load{tag}", body, ["_total", "_total"], checks=not tag)

    def add_limit(self) -> None:
        checks = [f'_require_range("{name}", {name})' for name in self.limit_passed.split(", ")]
        limits = {k: piece.limit for k, piece in enumerate(self.form.pieces) if piece.limit}
        bodies = {}
        for k, terms in limits.items():
            piece, mark = self.form.pieces[k], self.marks[k]
            comment = f"The lam of collapse{_of('', mark)}{', over V**2' * piece.scaled}."
            parts = self.module.polynomial(f"L{mark}", comment, terms, self._variables(k))
            lines = statement("return", parts, "V**2" if piece.scaled else "")
            bodies[mark] = with_definitions(self.definitions[k], lines)
        calls = ", ".join(f"_limit{mark}({self.limit_passed})" for mark in bodies)
        if not bodies:
            body = ["return 1e999 + V  # it does not collapse"]
        elif "" in bodies:
            body = bodies.pop("")
        else:
            body = statement("return", self._joined("_least", f"[{calls}]").split(" "))
        docstring = "Return the lam at which the feeder collapses."
        self.module.function(f"closed_form_limit({self.limit_signature})", docstring, checks + body)
        for mark, lines in bodies.items():
            self.module.function(f"_limit{mark}({self.limit_passed})", "", lines)

    def add_extremes(self) -> None:
        docstring = "Return the lowest and the highest voltage inside the feeder."
        self._add_inner("voltages", "voltage", docstring, ["_least", "_greatest"])
        docstring = "Return the largest share of its rating that a line carries."
        self._add_inner("loading", "line", docstring, ["_greatest"])

    def add_phases(self, phases: Mapping[int, Sequence[Piece]]) -> None:
        calls = ", ".join(f"{number}: _phase{number}({self.passed})" for number in phases)
        body = [f"_check({self.passed})", f"return {{{calls}}}"]
        docstring = "Return the P and Q of each phase."
        self.module.function(f"closed_form_phases({self.signature})", docstring, body)
        for number, pieces in phases.items():
            self.add_powers(f"_phase{number}", "", str(number), pieces)

    def add_check(self) -> None:
        limit = f"closed_form_limit({self.limit_passed})"
        body = [
            '_require_range("lam", lam)',
            f'_require(lam <= {limit} * (1 + {GRACE!r}), "lam is past the collapse")',
        ]
        self.module.function(f"_check({self.passed})", "", body)

    def _add_inner(self, name: str, kind: InnerKind, docstring: str, joins: list[str]) -> None:
        rows = [[each for each in piece.inner if each.kind == kind] for piece in self.form.pieces]
        if not any(rows):
            docstring = "Return None, as no line has a rating." if kind == "line" else ""
            empty = ", ".join(["None"] * len(joins))
            self.module.function(
                f"closed_form_{name}({self.signature})", docstring, [f"return {empty}"]
            )
            return

        def body(k: int) -> list[str]:
            scaled, sizes = self.form.pieces[k].scaled, self.module.local("sizes")
            table, used = self.module.table(
                f"SQUARED_{name.upper()}{self.marks[k]}",
                f"The squared {name} at the places that can be extreme{_of('', self.marks[k])}.",
                [(each.place, _with_power_of_v(each, scaled)) for each in rows[k]],
                [*self._variables(k), "V"],
            )
            return [
                f"{sizes} = _sizes({', '.join([table, *used])})",
                f"return {', '.join(f'{join}({sizes})' for join in joins)}",
            ]

        among = [k for k, own in enumerate(rows) if own or self.form.is_segmented]
        self._add(f"closed_form_{name}", docstring, f"_{name}", body, joins, among=among)

    def _add(
        self,
        name: str,
        docstring: str,
        stem: str,
        body: Callable[[int], list[str]],
        joins: Sequence[str],
        checks: bool = True,
        among: Sequence[int] | None = None,
    ) -> None:
        """Add a function. With several pieces each has its own, whose values it `joins`."""
        among = range(len(self.marks)) if among is None else among
        bodies = {self.marks[k]: with_definitions(self.definitions[k], body(k)) for k in among}
        if "" in bodies:
            lines = bodies.pop("")
        else:
            pieces, piece = map(self.module.local, ("pieces", "piece"))
            calls = [f"{stem}{mark}({self.passed})," for mark in bodies]
            lines = [f"{pieces} = [", *(f"    {call}" for call in calls), "]"]
            columns = [f"[{piece}[{k}] for {piece} in {pieces}]" for k in range(len(joins))]
            values = map(self._joined, joins, columns if joins[1:] else [pieces])
            lines += ["return (", *(f"    {value}{',' * bool(joins[1:])}" for value in values), ")"]
        head = f"{name}({self.signature})" if checks else f"{name}({self.passed})"
        self.module.function(head, docstring, [*[f"_check({self.passed})"] * checks, *lines])
        for mark, lines in bodies.items():
            self.module.function(f"{stem}{mark}({self.passed})", "", lines)

    def _joined(self, join: str, values: str) -> str:
        if (first := self.form.pieces[0]).segment is None:
            return f"{join}({values})"
        cuts = [piece.segment.low for piece in self.form.pieces[1:] if piece.segment]
        return f"_by_segment({self._unstretched(first)[first.segment.axis]}, {cuts!r}, {values})"

    def _unstretched(self, piece: Piece) -> list[str]:
        others = (
            f"{each.name} / V**2" if piece.scaled else centred(each.name, each.value).strip("()")
            for each in self.form.ranges[2:]
        )
        return ["V - 1", *others]

    def _variables(self, k: int) -> list[str]:
        """Return the names of the variables of a piece's polynomials."""
        piece, local = self.form.pieces[k], self.module.local
        names = ["lam" if piece.limit is None else local("t"), local("dV")]
        for each in self.form.ranges[2:]:
            own = f"{each.name}_scaled" if piece.scaled else f"d{each.name}"
            names.append(local(own) if piece.scaled or each.value else each.name)
        if piece.segment is not None:
            names[0], names[1 + piece.segment.axis] = local("r"), local("s")
        if piece.corners is None:
            return names
        return [
            *names,
            "lam",
            *(local(f"corner{n}") for n in ascii_uppercase[: len(piece.corners)]),
        ]

    def _definitions(self, k: int) -> dict[str, list[str]]:
        """Return the statements that define those variables."""
        piece, names, mark = self.form.pieces[k], self._variables(k), self.marks[k]
        values = self._unstretched(piece)
        if (segment := piece.segment) is not None:
            place = values[segment.axis]
            values[segment.axis] = f"_stretched({place}, {segment.middle!r}, {segment.half!r})"
        found = {n: [f"{n} = {x}"] for n, x in zip(names[1:], values, strict=False) if n != x}
        if piece.limit is not None:
            t, limit = self.module.local("t"), f"_limit{mark}" if mark else "closed_form_limit"
            found[t] = [f"{t} = _root(lam, {limit}({self.limit_passed}))"]
            if segment is not None:
                found[names[0]] = [f"{names[0]} = (5 * {t} - 1) / (3 * {t} + 1)"]
        for letter, terms in zip(ascii_uppercase, piece.corners or (), strict=False):
            name = self.module.local(f"corner{letter}")
            comment = f"Corner {letter}{_of('', mark)}: the formula bends where this passes zero."
            parts = self.module.polynomial(
                f"CORNER_{letter}{mark}", comment, terms, ["lam", *names[1:]]
            )
            found[name] = [*statement(f"{name} =", parts), f"{name} = _positive({name})"]
        return found


def _with_power_of_v(inner: Inner, scaled: bool) -> Monomials:
    power = 2 * inner.weight if scaled else 0
    return tuple((c, (*powers, power)) for c, powers in inner.terms)


def _of(phase: str, mark: str) -> str:
    return (f" of phase {phase}" if phase else "") + (f" in piece {mark[1:]}" if mark else "")
