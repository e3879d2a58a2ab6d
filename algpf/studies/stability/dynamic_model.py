"""Dynamic models: from expressions, a TOML file, a matrix, or devices on a network."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from algpf.algebra.polynomials.conversion import as_expression, listed
from algpf.algebra.polynomials.parsing import Expression, Name, Product, Source, Sum, shorten
from algpf.dynamics.description import Description
from algpf.grid.cases import Case
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.interface import public
from algpf.runtime.numbers import exact
from algpf.runtime.text import read_text
from algpf.studies.stability.grid_model import GridModel

_LISTS = ("states", "parameters", "algebraic", "angles", "constraints", "positive", "matrix")
_TABLES = ("derivatives", "definitions", "values", "branch", "devices")
_CASES = (".raw", ".rawx", ".m", ".mat", ".cdf", ".csv", ".xlsx", ".dyr")
_KEYS_BESIDE = {
    "case": ("devices", "values", "dynamics", "leave_out", "loads", "shaft"),
    "matrix": ("parameters", "values"),
    "derivatives": (*_LISTS[:-1], "definitions", "values", "branch"),
}


class DynamicModel:
    """Differential and algebraic equations, for `stability`.

    `derivatives` maps each state to its rate, as text or a sympy expression. Each of `constraints`
    is zero, and there is one for each `algebraic` variable. Unknowns inside sin, cos or tan must
    be listed in `angles`. `parameters` are by default all other names, and `values` gives them
    numbers. `definitions` name parts of expressions. Equilibria count only where all of `positive`
    are positive. `branch` gives rough values of unknowns at the equilibrium of interest.
    """

    _description: Description
    _grid: GridModel | None = None

    @public
    def __init__(
        self,
        derivatives: Mapping[Any, Any],
        parameters: Iterable[Any] | None = None,
        *,
        algebraic: Iterable[Any] = (),
        constraints: Iterable[Any] = (),
        angles: Iterable[Any] = (),
        values: Mapping[Any, Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        positive: Iterable[Any] = (),
        branch: Mapping[Any, Any] | None = None,
        name: str = "model",
    ) -> None:
        rates = {
            state: as_expression(rate, f"{name}, derivative of {shorten(state)}")
            for state, rate in by_name(derivatives, "derivatives").items()
        }
        parts = {
            key: as_expression(value, f"{name}, definition of {shorten(key)}")
            for key, value in by_name(definitions, "definitions").items()
        }
        equations = tuple(
            as_expression(item, f"{name}, constraint {number}")
            for number, item in enumerate(listed(constraints), 1)
        )
        numbers = numbers_by_name(values, f"{name}, values")
        if parameters is None:
            declared = {*rates, *parts, *_names(algebraic), "pi"}
            used = (n for e in (*parts.values(), *rates.values(), *equations) for n in e.names())
            parameters = dict.fromkeys(n for n in used if n not in declared)
        self._description = Description(
            name,
            rates,
            _names(parameters),
            _names(algebraic),
            _names(angles),
            equations,
            parts,
            _names(positive),
            numbers,
            floats_by_name(branch, f"{name}, branch"),
        )

    @classmethod
    @public
    def from_matrix(
        cls,
        matrix: Any,
        parameters: Iterable[Any] | None = None,
        *,
        values: Mapping[Any, Any] | None = None,
        name: str = "matrix",
    ) -> DynamicModel:
        """Return the linear model dx/dt = A x of a square matrix of expressions."""
        rows = list(map(listed, listed(matrix.tolist() if hasattr(matrix, "tolist") else matrix)))
        if not rows or any(len(row) != len(rows) for row in rows):
            raise InputError(f"{name}: the matrix must be square, and given as a list of rows.")
        entries = {
            f"_A{i}_{j}": as_expression(entry, f"{name}, row {i}, entry {j}")
            for i, row in enumerate(rows, 1)
            for j, entry in enumerate(row, 1)
        }
        indices = range(1, len(rows) + 1)
        rates = {
            f"x[{i}]": Expression(
                Sum(tuple(Product((Name(f"_A{i}_{j}"), Name(f"x[{j}]"))) for j in indices)),
                Source("", name),
            )
            for i in indices
        }
        model = cls(rates, parameters, values=values, definitions=entries, name=name)
        model._description = replace(model._description, at_origin=True)
        return model

    @classmethod
    @public
    def from_network(
        cls,
        case: Case,
        devices: Mapping[str, Any] | None = None,
        *,
        values: Mapping[str, Any] | None = None,
        dynamics: FilePath | None = None,
        leave_out: Iterable[str] = (),
        loads: str | None = None,
        shaft: str | None = None,
    ) -> DynamicModel:
        """Attach ready models to a network, as in `{"exciter": [2], "recovering_load": "all"}`.

        The devices are swing, exciter, droop, recovering_load and the PSS/E models. `values`
        changes their data or the network's. Set-points that it does not give are taken from the
        power flow. `dynamics`, `leave_out`, `loads` and `shaft` are as in `stability`.
        """
        given = by_name(devices, "devices"), numbers_by_name(values, "values")
        model = cls.__new__(cls)
        grid = GridModel.of(case, *given, dynamics, listed(leave_out))
        model._grid = grid.with_options(loads, shaft)
        model._description = model._grid.describe()
        return model

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._description.derivatives)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The declared parameters. A model on a network also takes those of the network."""
        return self._description.parameters

    @property
    def values(self) -> dict[str, Fraction]:
        return dict(self._description.values)

    def __repr__(self) -> str:
        model = self._description
        sizes = f"{len(self.states)} states, {len(model.algebraic)} algebraic variables"
        return f"<DynamicModel {model.label!r}: {sizes}, {len(self.parameters)} parameters>"


def as_model(model: Any) -> DynamicModel:
    """Return the model of a file or a matrix."""
    if isinstance(model, str | os.PathLike):
        return _read(model)
    if isinstance(model, list | tuple) or hasattr(model, "tolist"):
        return DynamicModel.from_matrix(model)
    if not isinstance(model, DynamicModel):
        raise InputError(
            "The model must be a TOML file, a DynamicModel or a square matrix, or else a case "
            "with `dynamics`."
        )
    return model


def grid_of(model: DynamicModel) -> GridModel | None:
    return model._grid and GridModel(*model._grid)  # Older pickles hold a plain tuple.


def description_of(model: Any, named: Collection[str]) -> Description:
    """Return the equations of a model, a file or a matrix, of which `named` are parameters."""
    model = as_model(model)
    if grid := grid_of(model):
        return grid.describe(named, named)
    description: Description = model._description
    for name in (name for name in named if name not in description.parameters):
        known = ", ".join(description.parameters) or "none"
        raise description.error(f"{shorten(name)} is not a parameter. The model has {known}.")
    return description


def with_new_parameters(
    model: Description,
    new: Mapping[str, Sequence[tuple[str, Fraction]]],
    free: Collection[str],
    settings: Mapping[str, Fraction],
) -> tuple[Description, dict[str, Fraction]]:
    """Write each moved parameter as its value plus the rates. Also return the other settings."""
    values, sums = {**model.values, **settings}, dict[str, str]()
    for name, rates in new.items():
        for moved, rate in rates:
            if moved in free or moved not in values or moved in model.angles:
                raise model.error(
                    f"--define {name} moves {moved}, which needs a value, cannot be an angle, "
                    "and cannot be a --param too."
                )
            sums[moved] = sums.get(moved, f"({values[moved]})") + f" + ({rate})*{name}"
    changed = replace(
        model,
        parameters=(*(name for name in model.parameters if name not in sums), *new),
        definitions={n: as_expression(e, "--define") for n, e in sums.items()}
        | {**model.definitions},
        values={n: v for n, v in model.values.items() if n not in sums}
        | dict.fromkeys(new, Fraction(0)),
    )
    return changed, {name: value for name, value in settings.items() if name not in sums}


def by_name(table: Any, place: str) -> dict[str, Any]:
    """Return a mapping whose keys, which may be sympy symbols, are text."""
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{place} must be a dictionary from names.")
    return {str(key): value for key, value in (table or {}).items()}


def numbers_by_name(table: Any, place: str) -> dict[str, Fraction]:
    return {k: exact(v, f"{place}, {shorten(k)}") for k, v in by_name(table, place).items()}


def floats_by_name(table: Any, place: str) -> dict[str, float]:
    return {k: float(moderate(v, place)) for k, v in numbers_by_name(table, place).items()}


def moderate(value: Fraction, place: str) -> Fraction:
    """Refuse a number that floating point could not work with."""
    if abs(value) > 10**100:
        raise InputError(f"{place}: a number is larger than 1e100.")
    return value


def _names(items: Iterable[Any]) -> tuple[str, ...]:
    return tuple(map(str, listed(items)))


def _read(path: FilePath) -> DynamicModel:
    label, data = str(path), _read_keys(path)
    form = next((key for key in _KEYS_BESIDE if key in data), None)
    if form is None:
        raise InputError(f"{label}: a model needs a table [derivatives], a `matrix`, or a `case`.")
    for key in data:
        if key != form and key not in _KEYS_BESIDE[form]:
            allowed = ", ".join(_KEYS_BESIDE[form])
            raise InputError(f"{label}: unknown key {shorten(key)}. Beside `{form}` go {allowed}.")
    if form == "case":
        files = {
            key: _beside(path, key, data.pop(key)) for key in ("case", "dynamics") if key in data
        }
        return DynamicModel.from_network(**files, **data)
    if form == "matrix":
        return DynamicModel.from_matrix(**data, name=label)
    if "states" not in data:
        raise InputError(f"{label}: the list `states` is missing.")
    states, rates = _names(data.pop("states")), data.pop("derivatives")
    if sorted(states) != sorted(rates):
        odd = min(set(states) ^ set(rates), default=None)
        fault = "has no derivative" if odd in states else "is not in `states`"
        cause = "a state is listed twice" if odd is None else f"{shorten(odd)} {fault}"
        raise InputError(
            f"{label}: {len(states)} states do not match {len(rates)} derivatives: {cause}."
        )
    return DynamicModel(
        {name: rates[name] for name in states}, data.pop("parameters", ()), **data, name=label
    )


def _beside(path: FilePath, key: str, name: object) -> Any:
    if not isinstance(name, str):
        raise InputError(f"{path}: `{key}` must be a file or a case's name, in quotes.")
    beside = Path(path).parent / name
    return beside if os.path.exists(beside) else name


def _read_keys(path: FilePath) -> dict[str, Any]:
    if Path(path).suffix.lower() in _CASES or (
        str(path).isidentifier() and not Path(path).exists()
    ):
        raise InputError(
            f"{path} is not a TOML file. A case needs its machines, as --dynamics FILE.dyr."
        )
    text = read_text(path)
    try:
        data = tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a number is too long, or lists are nested too deep.") from None
    for key in _TABLES:
        table = data.get(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{path}: `{key}` must be a table, headed [{key}].")
        # TOML puts a list that is written after a table into it, where no list has a meaning.
        for inner in _LISTS:
            if isinstance(table.get(inner), list) and inner not in data:
                data[inner] = table.pop(inner)
    for key in _LISTS:
        if not isinstance(data.get(key, []), list):
            raise InputError(f"{path}: `{key}` must be a list in square brackets.")
    return data
