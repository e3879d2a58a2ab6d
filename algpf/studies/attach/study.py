"""Replace loads of a transmission grid by scaled copies of feeders, each fitted once."""

import os
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from algpf.grid.cases import Case, Settings, as_grid, as_network
from algpf.grid.formats.plain_tables import plain_table
from algpf.grid.model.local_fits import law_power
from algpf.grid.model.motor_circuits import with_motor_circuits
from algpf.grid.model.reduction import whole_numbers
from algpf.grid.network import Network
from algpf.grid.operating.solution import operating_point
from algpf.runtime.assurance import WARNING, Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import FilePath, require_writable
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run, RunOptions
from algpf.runtime.text import printable, some
from algpf.studies.attach.result import Attachment, Copies, FeederModel
from algpf.studies.common.choices import Ranges
from algpf.studies.common.sources import Source
from algpf.studies.equivalent.parts import model_of, nose_voltages, parse_tolerance
from algpf.studies.equivalent.reducing import to_pandapower_file
from algpf.studies.equivalent.saved_models import saved_model

_COLUMNS = ("bus", "feeder", "mw")
_ROUNDING = 1e-9


class _Row(NamedTuple):
    """`feeder` is a case or a model, and `name` what the report calls it."""

    place: str
    bus: int
    name: str
    feeder: Any
    mw: Fraction | None


@study("trace")
def attach(
    case: Case,
    table: Any,
    *,
    tolerance: Number | None = None,
    switch_pv: bool = False,
    pandapower: FilePath | None = None,
    method: str | None = None,
    ranges: Ranges = None,
    set: Settings = None,
    controls: str | None = None,
    load_law: str | None = None,
    hour: float | None = None,
    **options: Unpack[RunOptions],
) -> Attachment:
    """Turn loads of a grid into scaled copies of feeders, each of which is fitted once.

    table: The columns bus, feeder and mw, in a file, a DataFrame or a list of dictionaries. A
        feeder is a case or a saved model, by a path relative to the file. Its copies draw `mw` at
        the grid's operating voltage. Without `mw` they take all that is left of the load.
    tolerance: The largest error of each model that is fitted here, as a share of its load.
    switch_pv: Let the generators inside those feeders leave their set-points at their limits.
    pandapower: A JSON file to which to write the network for pandapower.
    ranges: The ranges of V and lam for those fits.
    controls: Whether the feeders' taps and capacitors hold, the default, or follow.

    >>> grid = algpf.attach("case9", [{"bus": 5, "feeder": "case33bw", "mw": 40}])
    >>> grid.rows[0].copies
    10.2253
    >>> algpf.margin(grid.reduced()).lam
    2.1208
    """
    run, parent = Run(**options), as_network(case, set)
    if parent.devices or parent.follows_controls:
        parent.refuse_devices("attach")
    if pandapower is not None:
        require_writable(pandapower)
    rows, notes = _rows_of(table, parent)
    outcome = operating_point(parent, run)
    if not outcome.converged:
        raise InputError(f"{parent.name} has no operating solution at which to scale the feeders.")
    voltages = {row.bus: float(abs(outcome.voltages[parent.index[row.bus]])) for row in rows}
    shares = _shares(parent, rows, voltages)

    fitting = {"tolerance": tolerance, "range": ranges or None, "switch_pv": switch_pv or None}
    reading = {"controls": controls, "load_law": load_law, "hour": hour}
    models, fitted = dict[str, FeederModel](), False
    at_nose = nose_voltages(parent, run)
    for row in (row for row in rows if row.name not in models):
        reached = min(at_nose.get(each.bus, 1.0) for each in rows if each.name == row.name)
        try:
            if (saved := saved_model(row.feeder)) is not None:
                model, more = FeederModel(saved.base_mva, saved.closed_form, None), saved.notes
                if saved.closed_form is None:
                    model = FeederModel(saved.base_mva, zip=saved.zip)
            else:
                model, more = _fitted(
                    row.feeder, reading, ranges, tolerance, switch_pv, reached, run
                )
                fitted = True
        except (InputError, LimitError) as error:
            raise type(error)(f"{row.place}: {error}") from None
        models[row.name] = model
        notes += [_about(row.name, note) for note in more]
    for option in (name for name, given in (fitting | reading).items() if given is not None):
        if not fitted:
            flag = option.replace("_", "-")
            raise InputError(
                f"--{flag} is for fitting a feeder, and the table has saved models only."
            )
    result = Attachment(
        method="trace",
        seed=run.seed,
        assurance=Assurance.NUMERICAL,
        notes=tuple(dict.fromkeys([*notes, *outcome.notes, *parent.notes])),
        case=parent.name,
        rows=tuple(
            _copies(parent, row, share, voltages[row.bus], models[row.name])
            for row, share in zip(rows, shares, strict=True)
        ),
        models=models,
        source=Source.of(parent),
    )
    return to_pandapower_file(_checked(result, run), pandapower)


def _rows_of(given: Any, parent: Network) -> tuple[list[_Row], list[str]]:
    table = plain_table(given)
    folder = Path(given).parent if isinstance(given, str | os.PathLike) else Path()
    known = [table.position(name) for name in _COLUMNS]
    others = [printable(title, 40) for k, title in enumerate(table.header) if k not in known]
    buses, feeders = table.numbers("bus"), table.column("feeder")
    # Without mw, another column may be a misspelling of it, and all the load would be replaced.
    sizes = table.numbers("mw") if others or known[2] is not None else [None] * len(buses)
    rows, names = [], dict[object, str]()
    for (place, _), bus, feeder, mw in zip(table.rows, buses, feeders, sizes, strict=True):
        if bus is None or (isinstance(feeder, str) and not feeder):
            raise InputError(f"{place}: each row needs a bus and a feeder.")
        if mw is not None and mw <= 0:
            raise InputError(f"{place}: mw must be positive, or empty for all of the load.")
        try:
            (number,) = whole_numbers([float(bus)], "the column bus")
            number = parent.bus(parent.leader(number)).id
        except (InputError, OverflowError) as error:
            raise InputError(f"{place}: {error}") from None
        key: object = id(feeder)
        name = str(getattr(feeder, "name", None) or getattr(feeder, "case", "feeder"))
        if isinstance(feeder, str | os.PathLike):
            name, feeder = printable(os.fspath(feeder)), _beside(folder, os.fspath(feeder))
            key = os.path.realpath(feeder) if os.path.exists(feeder) else feeder
        if key not in names:
            names[key] = name if name not in names.values() else f"{name} ({len(names) + 1})"
        rows.append(_Row(place, number, names[key], feeder, mw))
    return rows, [f"The table's column {some(others)} is not used."] if others else []


def _beside(folder: Path, name: str) -> str:
    """Return a path relative to the table, or the name of a standard case as it is."""
    for spelling in (name, name.replace("\\", "/"), f"{name}.m"):
        if os.path.exists(folder / spelling):
            return str(folder / spelling)
    return name if name.isidentifier() else str(folder / name)


def _shares(parent: Network, rows: list[_Row], voltages: Mapping[int, float]) -> list[float]:
    """Return the share of its bus's load that each row replaces."""
    loads = {n: _load(parent, n, v).real for n, v in voltages.items()}
    left = dict(loads)
    wanted: dict[int, float] = {}
    for k, row in sorted(enumerate(rows), key=lambda pair: pair[1].mw is None):
        if left[row.bus] <= _ROUNDING * abs(loads[row.bus]):
            raise InputError(f"{row.place}: bus {row.bus} has no load left to replace.")
        if row.mw is not None and row.mw > left[row.bus] + _ROUNDING * loads[row.bus]:
            raise InputError(
                f"{row.place}: bus {row.bus} has only {left[row.bus]:.9g} MW of load left to "
                "replace. An empty mw takes all of it."
            )
        wanted[k] = left[row.bus] if row.mw is None else min(float(row.mw), left[row.bus])
        left[row.bus] -= wanted[k]
    return [wanted[k] / loads[row.bus] for k, row in enumerate(rows)]


def _load(parent: Network, bus: int, voltage: float) -> complex:
    return complex(law_power(parent.bus(bus), voltage)) * float(parent.base_mva)


def _fitted(
    case: Case,
    reading: Mapping[str, Any],
    ranges: Ranges,
    tolerance: Number | None,
    switch_pv: bool,
    reached: float,
    run: Run,
) -> tuple[FeederModel, tuple[str, ...]]:
    """Fit a feeder down to the voltage that the grid has `reached` at its own collapse."""
    feeder = with_motor_circuits(as_grid(case, **reading))
    if feeder.devices or feeder.areas:
        feeder.refuse_devices("A load model")
    aim = None if tolerance is None else parse_tolerance(tolerance)
    form, notes = model_of(feeder, (), ranges, aim, run, reached, switch_pv)
    return FeederModel(float(feeder.base_mva), form), (*notes, *feeder.notes)


def _about(feeder: str, note: str) -> str:
    if note.startswith(WARNING):
        return f"{WARNING}{feeder}: {note.removeprefix(WARNING)}"
    return f"{feeder}: {note}"


def _copies(parent: Network, row: _Row, share: float, voltage: float, model: FeederModel) -> Copies:
    try:
        one = model.drawn(voltage)
    except InputError as error:
        raise InputError(f"{row.place}: at bus {row.bus}, {error}") from None
    if one.real <= 0:
        raise InputError(
            f"{row.place}: {row.name} draws {one.real:.4g} MW at V = {voltage:.4f}, so no number "
            "of copies draws a load."
        )
    replaced = share * _load(parent, row.bus, voltage)
    count = float(f"{replaced.real / one.real:.12g}")
    powers = replaced.real, count * one.imag, replaced.imag
    return Copies(row.bus, row.name, count, voltage, *powers, share, count * model.error_mw)


def _checked(result: Attachment, run: Run) -> Attachment:
    """Warn if the grid cannot run with the feeders in it."""
    network = result.reduced()
    try:
        if operating_point(network, run).converged:
            return result
        why = "has no operating solution."
    except InputError as error:
        why = f"leaves their models: {error}"
    return replace(result, notes=(f"{WARNING}With the feeders, {result.case} {why}", *result.notes))
