"""The result of `evaluate`: what a load model draws at each row of a table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from algpf.runtime.result import Result, same_length
from algpf.runtime.tables import table

_MOST_PRINTED = 24


@dataclass(frozen=True, kw_only=True)
class Evaluation(Result):
    """`mw` and `mvar` for each row of `cells`, which are the user's own under `header`.

    Where the model does not hold, both are NaN and `outside` says why. Elsewhere that is "".
    """

    FORMATS: ClassVar[tuple[str, ...]] = (".json", ".csv")
    ANY_NAME_IS_JSON: ClassVar[bool] = False

    case: str
    header: tuple[str, ...]
    cells: tuple[tuple[str, ...], ...]
    mw: tuple[float, ...]
    mvar: tuple[float, ...]
    outside: tuple[str, ...]
    error_mw: float

    def headline(self) -> str:
        count = len(self.mw)
        return f"{self.case}: the load at {count} row{'s' if count > 1 else ''}"

    def lines(self) -> list[str]:
        header, *rows = self._rows()
        shown = [
            [*row[:-3], *("" if x == "" else f"{x:.6g}" for x in row[-3:-1]), row[-1]]
            for row in rows[:_MOST_PRINTED]
        ]
        lines = table([*map(str, header)], shown, ">" * (len(header) - 1) + "<")
        if len(rows) > _MOST_PRINTED:
            lines.append(f"... and {len(rows) - _MOST_PRINTED} more. --output FILE.csv has all.")
        return ["", *lines, f"Each power is within {self.error_mw:.2g} MW or Mvar."]

    def _rows(self) -> Iterable[Sequence[object]]:
        yield [*self.header, "p_mw", "q_mvar", "outside"]
        for cells, p, q, why in zip(self.cells, self.mw, self.mvar, self.outside, strict=True):
            yield [*cells, *("" if math.isnan(x) else x for x in (p, q)), why]

    def _invariants(self) -> dict[str, bool]:
        return {
            "each row has its powers": same_length(self.cells, self.mw, self.mvar, self.outside),
            "each row has its cells": same_length(self.header, *self.cells),
        }
