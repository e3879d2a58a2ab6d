"""Build the Python module of a fitted model: named coefficients, and plain arithmetic.

It imports nothing. Its functions only add, multiply and compare, so numpy's arrays pass through
them as numbers do.
"""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from algpf.grid.model.closed_form import GRACE, Range
from algpf.numerics.sparse_fit import Monomials
from algpf.runtime.text import printable
from algpf.studies.equivalent.writing import wrapped

_WIDTH = 96
_HELPERS = {
    "_by_segment": '''
def _by_segment(place, cuts, values):
    """Return the one of the values whose segment holds the place."""
    ends = [-float("inf"), *cuts, float("inf")]
    return sum(((ends[k] < place) & (place <= ends[k + 1])) * x for k, x in enumerate(values))
''',
    "_stretched": '''
def _stretched(x, middle, half):
    """Return x on a scale from -1 to 1, which it does not leave."""
    return _least([_greatest([(x - middle) / half, -1]), 1])
''',
    "_root": '''
def _root(lam, limit):
    """Return what falls from 1 at no load to 0 at the collapse."""
    return _positive(1 - lam / limit) ** 0.5
''',
    "_sizes": '''
def _sizes(squares, *variables):
    """Return the square root of each polynomial of a table."""
    sizes = []
    for terms in squares:
        square = 0
        for term, *powers in terms:
            for variable, power in zip(variables, powers):
                term = term * variable**power
            square = square + term
        sizes.append(_positive(square) ** 0.5)
    return sizes
''',
    "_total": """
def _total(values):
    return sum(values)
""",
    "_least": """
def _least(values):
    return -_greatest([-x for x in values])
""",
    "_greatest": """
def _greatest(values):
    greatest = values[0]
    for x in values[1:]:
        greatest = greatest + _positive(x - greatest)
    return greatest
""",
    "_positive": """
def _positive(x):
    return (x + abs(x)) / 2
""",
    "_require_range": f"""
def _require_range(name, value):
    low, high = RANGES[name]
    holds = (low - {GRACE!r} <= value) & (value <= high + {GRACE!r})
    _require(holds, f"the model holds for {{low:g}} <= {{name}} <= {{high:g}} only")
""",
    "_require": """
def _require(holds, message):
    if not (holds.all() if hasattr(holds, "all") else holds):
        raise ValueError(message)
""",
}
"""Each may call only those after it."""


class Module:
    """A module in the making. The model's `ranges` name the arguments of its functions."""

    def __init__(self, ranges: Sequence[Range], base_mva: float) -> None:
        self._taken = {each.name for each in ranges}
        self._locals: dict[str, str] = {}
        highs = ('float("inf")' if each.high is None else repr(each.high) for each in ranges)
        pairs = zip(ranges, highs, strict=True)
        ends = (f'    "{each.name}": ({each.low!r}, {high}),' for each, high in pairs)
        self._constants = ["\n".join([f"BASE_MVA = {base_mva!r}", "RANGES = {", *ends, "}"])]
        self._tables: list[str] = []
        self._functions: list[str] = []

    def local(self, wanted: str) -> str:
        """Return the name of a local variable, which no parameter of the user's has."""
        if wanted not in self._locals:
            self._locals[wanted] = self._fresh(wanted)
        return self._locals[wanted]

    def polynomial(
        self, prefix: str, comment: str, terms: Monomials, variables: Sequence[str]
    ) -> list[str]:
        """Name each coefficient after its monomial, and return the terms of the sum."""
        constants, parts = [f"# {comment}"], []
        for coefficient, powers in terms:
            used = [(name, k) for name, k in zip(variables, powers, strict=False) if k]
            monomial = "_".join(name if k == 1 else f"{name}{k}" for name, k in used)
            name = self._fresh(f"{prefix}_{monomial or 'constant'}")
            constants.append(f"{name} = {coefficient!r}")
            parts.append(" * ".join([name, *(x if k == 1 else f"{x}**{k}" for x, k in used)]))
        if not parts:
            return ["0 * V"] if "V" in self._taken else ["0.0"]
        self._constants.append("\n".join(constants))
        return [parts[0], *(f"+ {part}" for part in parts[1:])]

    def table(
        self,
        wanted: str,
        comment: str,
        rows: Sequence[tuple[str, Monomials]],
        variables: Sequence[str],
    ) -> tuple[str, list[str]]:
        """Add polynomials that are too many to name. Return the table, and the variables in it."""
        every = [powers for _, terms in rows for _, powers in terms]
        used = [k for k in range(len(variables)) if any(powers[k] for powers in every)]
        names, name = [variables[k] for k in used], self._fresh(wanted)
        lines = [
            f"# {comment}",
            f"# A term is a coefficient and powers of {', '.join(names)}.",
        ]
        lines.append(f"{name} = [")
        for place, terms in rows:
            parts = [f"{(c, *(powers[k] for k in used))!r}," for c, powers in terms]
            lines += [
                f"    [  # {printable(place)}",
                *wrapped(parts or [""], " " * 8, " " * 8),
                "    ],",
            ]
        self._tables.append("\n".join([*lines, "]"]))
        return name, names

    def function(self, signature: str, docstring: str, body: Iterable[str]) -> None:
        lines = [f"def {signature}:", *([f'    """{docstring}"""'] if docstring else [])]
        self._functions.append("\n".join([*lines, *(f"    {line}" for line in body)]))

    def text(self, title: str, paragraphs: Iterable[str]) -> str:
        """Return the source, with those helpers that it calls."""
        functions = list(self._functions)
        for name, source in _HELPERS.items():
            if any(re.search(rf"(?<!\w){name}\(", each) for each in functions):
                functions.append(source.strip())
        filled = (textwrap.fill(in_docstring(each), _WIDTH) for each in (title, *paragraphs))
        head = "\n\n".join(['"""' + "\n\n".join(filled) + '\n"""', *self._constants])
        return "\n\n\n".join([head, *functions, *self._tables]) + "\n"

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def statement(start: str, parts: Sequence[str], factor: str = "") -> list[str]:
    """Write an assignment or a return of a sum, on one line if that is short."""
    total = " ".join(parts)
    whole = f"{factor} * ({total})" if factor and parts[1:] else f"{factor} * {total}"
    if len(line := f"{start} {whole if factor else total}") < _WIDTH - 4:
        return [line]
    return [f"{start} {factor and factor + ' * '}(", *wrapped(parts, "    ", "    ", 4), ")"]


def with_definitions(definitions: Mapping[str, list[str]], body: list[str]) -> list[str]:
    """Put before a body those definitions that it needs. Each may use the ones before it."""
    for name, lines in reversed(list(definitions.items())):
        if any(re.search(rf"(?<!\w){name}(?!\w)", line) for line in body):
            body = [*lines, *body]
    return body


def in_docstring(text: str) -> str:
    """Return a user's text so that it cannot end a docstring."""
    return printable(text).replace("\\", "\\\\").replace('"', "'")
