"""An area that a few tie buses join to the rest, as polynomials about its operating point.

The ties' phasors and lam fix the area's solution. What it draws at each tie is fitted in their
magnitudes, their angles from the first tie, and lam. With no root, it stops short of collapse.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from algpf.grid.model.areas import AreaLoad, links_for, parameter_names
from algpf.grid.model.closed_form import Range
from algpf.grid.model.reduction import area_behind, without_buses
from algpf.grid.network import Network
from algpf.numerics.sparse_fit import Monomials, polynomial
from algpf.runtime.errors import InputError
from algpf.runtime.result import same_length
from algpf.runtime.text import some
from algpf.studies.common.exports import at_operating_voltages
from algpf.studies.common.reports import align, megawatts
from algpf.studies.common.sources import Source
from algpf.studies.equivalent.python_module import Module, statement, with_definitions
from algpf.studies.equivalent.reducing import Reducing
from algpf.studies.equivalent.writing import centred, latex_row, paragraph, text_lines


@dataclass(frozen=True, kw_only=True)
class Area(Reducing):
    """What an area draws at each of its `ties`. Call it with its parameters for all P and all Q.

    `p` and `q` have the terms for each tie, in each parameter less its `value` in `ranges`.
    `error` is the largest of any of them, as a share of `base_load`.
    """

    FORMATS: ClassVar[tuple[str, ...]] = (".json", ".py", ".tex", ".m", ".raw")

    case: str
    base_mva: float
    ties: tuple[int, ...]
    buses: tuple[int, ...]
    ranges: tuple[Range, ...]
    p: tuple[Monomials, ...]
    q: tuple[Monomials, ...]
    base_load: float
    error: float
    source: Source | None = None  # which the first releases did not keep

    def __call__(self, **values: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        """Return P and Q at each tie. A parameter left out has its value in the case."""
        x = []
        for each in self.ranges:
            try:
                value = np.asarray(values.pop(each.name, each.value), dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{each.name} must be a number, or an array of them.") from None
            each.require(value, self.case)
            x.append(value - each.value)
        for name in values:
            raise InputError(f"this model has no parameter {name}, only {self._names()}.")
        p, q = (tuple(polynomial(terms, x) for terms in part) for part in (self.p, self.q))
        return p, q

    def reduced(self) -> Network:
        """Return the whole network, with this model in the area's place."""
        if self.source is None:
            raise InputError("this area was saved without its network. Fit it again.")
        whole = self.source.network()
        inside, links = area_behind(whole, self.ties), links_for(self.ties, self.ranges, self.p)
        load = AreaLoad(
            *(self.case, self.ties, self.ranges, self.p, self.q, links),
            demand=float(sum(bus.pd for bus in inside.buses)),
            generation=float(sum(unit.pg for unit in inside.generators)),
            has_pv_buses=bool(inside.pv),
        )
        return at_operating_voltages(without_buses(whole, self.buses, (), [load]))

    def to_sympy(self) -> dict[str, Any]:
        """Return each power, such as P4, as an expression in the parameters."""
        import sympy

        x = [sympy.Symbol(each.name) - each.value for each in self.ranges]
        return {name: polynomial(terms, x) for name, terms in self._powers().items()}

    def to_latex(self) -> str:
        """Return the polynomials as a LaTeX align environment."""
        symbols = [f"V_{{{tie}}}" for tie in self.ties]
        symbols += [*(rf"\theta_{{{tie}}}" for tie in self.ties[1:]), r"\lambda"]
        x = [centred(name, each.value) for name, each in zip(symbols, self.ranges, strict=True)]
        return align(latex_row(f"{n[0]}_{{{n[1:]}}}", e, x) for n, e in self._powers().items())

    def to_python(self) -> str:
        """Return a module that defines `area_load`, imports nothing and takes arrays too."""
        module = Module(self.ranges, self.base_mva)
        changes = [f"d{each.name}" for each in self.ranges]
        body = []
        for name, terms in self._powers().items():
            comment = f"{'Active' if name[0] == 'P' else 'Reactive'} power drawn at bus {name[1:]}."
            body += statement(f"{name} =", module.polynomial(name, comment, terms, changes))
        p, q = (", ".join(f"{letter}{tie}" for tie in self.ties) for letter in "PQ")
        pairs = zip(changes, self._variables(), strict=True)
        definitions = {name: [f"{name} = {value.strip('()')}"] for name, value in pairs}
        module.function(
            f"area_load({', '.join(f'{r.name}={r.value!r}' for r in self.ranges)})",
            "Return the P of each tie, and the Q of each.",
            [
                *(f'_require_range("{each.name}", {each.name})' for each in self.ranges),
                *with_definitions(definitions, [*body, f"return ({p}), ({q})"]),
            ],
        )
        return module.text(
            f"What {self.case} draws at its ties, written by algpf.",
            [
                f"Powers are in per unit on {self.base_mva:g} MVA, and so are voltages. Angles "
                f"are in radians from bus {self.ties[0]}, and lam multiplies every load. Each "
                "argument may be a number or a numpy array.",
                f"The model holds for {', '.join(map(str, self.ranges))}. Anything else raises a "
                "ValueError.",
                f"Each power is within {self.error * self.base_load:.2g} p.u., as measured.",
            ],
        )

    def headline(self) -> str:
        return f"{self.case}: equivalent in {self._names()}"

    def lines(self) -> list[str]:
        lines = [
            "",
            f"What bus {some(self.buses)} draw at each tie, in p.u. on {self.base_mva:g} MVA:",
        ]
        for name, terms in self._powers().items():
            lines += text_lines(name, terms, self._variables())
        return [
            *lines,
            "",
            *paragraph(
                f"It holds for {', '.join(map(str, self.ranges))}. Angles are in radians from bus "
                f"{self.ties[0]}. The largest error is {self.error:.1e} of the base load, "
                f"{megawatts(self.base_load, self.base_mva)} MW, measured at points that were not "
                "fitted and maximised locally. --output FILE.py or FILE.tex has every term."
            ),
        ]

    def _names(self) -> str:
        return ", ".join(each.name for each in self.ranges)

    def _variables(self) -> list[str]:
        return [centred(each.name, each.value) for each in self.ranges]

    def _powers(self) -> dict[str, Monomials]:
        parts = zip("PQ", (self.p, self.q), strict=True)
        return {f"{n}{tie}": e for n, part in parts for tie, e in zip(self.ties, part, strict=True)}

    def _text(self, suffix: str) -> str:
        writers = {".py": self.to_python, ".tex": self.to_latex}
        return writers[suffix]() if suffix in writers else super()._text(suffix)

    def _invariants(self) -> dict[str, bool]:
        names = [each.name for each in self.ranges]
        return {
            "each tie has its powers": same_length(self.ties, self.p, self.q),
            "the ranges are those of the ties": names == parameter_names(self.ties),
        }
