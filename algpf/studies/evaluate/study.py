"""A fitted load model over a table, such as the hours of a year."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from algpf.grid.formats.plain_tables import PlainTable, plain_table
from algpf.grid.model.closed_form import GRACE, Range
from algpf.numerics.terms import Floats
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.interface import study
from algpf.runtime.text import printable, some
from algpf.studies.equivalent.saved_models import saved_model
from algpf.studies.evaluate.result import Evaluation


@study("formula")
def evaluate(
    model: Any, table: Any, *, method: str | None = None, ranges: None = None
) -> Evaluation:
    """Return what a load model draws at each row of a table, and name the rows outside its ranges.

    model: An `Equivalent` with a closed form or a ZIP fit, or the JSON file that it was saved in.
    table: A file, a DataFrame or a dictionary of columns. Those called V, lam or as another
        parameter of the model are its inputs. The others are kept, and the first names the rows.

    >>> model = algpf.equivalent("case33bw", closed_form=True)
    >>> day = algpf.evaluate(model, {"hour": [3, 18], "V": [1.02, 0.97], "lam": [0.4, 9]})
    >>> day.mw[0], day.outside[1]
    (1.5144, 'past the collapse, at lam = 3.408')
    """
    fitted = saved_model(model)
    if fitted is None:
        raise InputError(
            f"{printable(str(model), 200)} is no saved load model. Save one with `algpf equivalent "
            "CASE --closed-form --output FILE.json`."
        )
    rows, form = plain_table(table), fitted.closed_form
    if form is not None:
        spans, error = form.ranges, form.error * form.base_load
    else:
        assert fitted.zip is not None
        if rows.position("lam") is not None:
            raise InputError("a ZIP fit holds at one load level. For lam, fit a --closed-form.")
        spans, error = (fitted.zip.voltages,), max(fitted.zip.p.error, fitted.zip.q.error)
    values, notes = _inputs(rows, spans)
    outside = _outside(spans, values)
    inside = np.flatnonzero([not why for why in outside])
    powers = np.full((2, len(outside)), np.nan)
    if form is None:
        assert fitted.zip is not None
        powers[:, inside] = fitted.zip(values[0, inside])
    elif len(inside):
        v, lam, *others = values[:, inside]
        limits = np.broadcast_to(form.loadability(v, others), v.shape)
        holds = lam <= limits * (1 + GRACE)
        powers[:, inside] = np.where(holds, form.powers(v, lam, others), np.nan)
        for k, limit in zip(inside[~holds], limits[~holds], strict=True):
            outside[k] = f"past the collapse, at lam = {limit:.4g}"
        if (holds & (lam > form.near_nose * limits)).any():
            error = max(form.error, form.nose_error) * form.base_load
    if any(outside):
        missed = [name for name, why in zip(_names(rows, spans), outside, strict=True) if why]
        notes.insert(0, f"{WARNING}The model does not hold at {some(missed, 24)}.")
    mw, mvar = (powers * fitted.base_mva).tolist()
    return Evaluation(
        method="formula",
        seed=fitted.seed,
        assurance=Assurance.PARTIAL if any(outside) else Assurance.NUMERICAL,
        notes=(*notes, *(note for note in fitted.notes if note.startswith(WARNING))),
        case=fitted.case,
        header=tuple(rows.header),
        cells=tuple(tuple(map(str, cells)) for _, cells in rows.rows),
        mw=tuple(mw),
        mvar=tuple(mvar),
        outside=tuple(outside),
        error_mw=error * fitted.base_mva,
    )


def _inputs(table: PlainTable, ranges: Sequence[Range]) -> tuple[Floats, list[str]]:
    """Return a row of values for each parameter. One without a column keeps its own."""
    values, notes = np.empty((len(ranges), len(table.rows))), []
    for k, each in enumerate(ranges):
        if table.position(each.name) is None:
            values[k] = each.value
            notes.append(f"{WARNING}No column is called {each.name}, so it is {each.value:g}.")
            continue
        for row, value in enumerate(table.numbers(each.name)):
            if value is None or abs(value) > 10**100:
                raise InputError(f"{table.rows[row][0]}: {each.name} needs a number.")
            values[k, row] = value
    if len(notes) == len(ranges):
        names = " or ".join(each.name for each in ranges)
        raise InputError(f"{table.source} has no column {names}, so nothing varies.")
    return values, notes


def _outside(ranges: Sequence[Range], values: Floats) -> list[str]:
    reasons = [""] * values.shape[1]
    for each, given in zip(ranges, values, strict=True):
        for row in np.flatnonzero(~each.holds(given)):
            reasons[row] = reasons[row] or f"needs {each}"
    return reasons


def _names(table: PlainTable, ranges: Sequence[Range]) -> list[str]:
    """Name each row by its first cell that is no input, or else by its number."""
    inputs = {table.position(each.name) for each in ranges}
    for k in (k for k in range(len(table.header)) if k not in inputs):
        return [printable(f"{table.header[k]} {cells[k]}", 60) for _, cells in table.rows]
    return [f"row {row + 1}" for row in range(len(table.rows))]
