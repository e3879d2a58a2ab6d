"""Fitted load models in a MATPOWER case.

MATPOWER ignores them. So that it still finds the base case, the bus table holds what each draws at
its bus's stored voltage, and the reader takes that away again.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from algpf.grid.formats.matlab.values import Cell, Matrix, Value
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ZERO, Bus, Definition
from algpf.grid.model.laws import response
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.rebuild import MismatchError, rebuild
from algpf.runtime.result import plain_fields
from algpf.runtime.text import printable

if TYPE_CHECKING:
    from algpf.grid.model.closed_form import ModelLoad, ZipRange

VERSION = 2  # which brought corners and segments. A file without any is written as version 1.
FIELDS = "load_models", "load_models_version"


@dataclass(frozen=True)
class Entry:
    """A model, and the load in per unit that was added to the bus table in its place.

    Or else the `definition` of a model's parameter, which may move things outside the model too.
    """

    added_p: Fraction
    added_q: Fraction
    closed_form: ModelLoad | None = None
    zip: ZipRange | None = None
    definition: Definition | None = None

    @staticmethod
    def _late_types() -> tuple[type, ...]:
        from algpf.grid.model.closed_form import ModelLoad, ZipRange

        return ModelLoad, ZipRange

    @property
    def bus(self) -> int:
        model = self.closed_form or self.zip
        return -1 if model is None else model.bus


def entries_of(network: NetworkData) -> list[Entry]:
    entries, voltage = [], network.stored_voltage
    for load in network.models:
        p, q = map(_rounded, load.drawn(voltage(load.bus)))
        entries.append(Entry(p, q, closed_form=load))
    given = {bus.id: bus for bus in network.all_buses} if network.zip_ranges else {}
    for fit in {fit.bus: fit for fit in network.zip_ranges if fit.bus in network.index}.values():
        bus = given[fit.bus]
        p, q = (
            _rounded(float(size) * (response(law, float(voltage(bus.id))) - 1))
            for size, law in zip((bus.pd, bus.qd), bus.laws, strict=True)
        )
        entries.append(Entry(p, q, zip=fit))
    names = {name for load in network.models for name in load.formula.params}
    return entries + [
        Entry(ZERO, ZERO, definition=d) for d in network.definitions if d.name in names
    ]


def with_stand_ins(buses: Sequence[Bus], entries: Sequence[Entry], sign: int = 1) -> list[Bus]:
    """Add the entries' loads to the buses, or with a `sign` of -1 take them away."""
    changed = list(buses)
    position = {bus.id: k for k, bus in enumerate(buses)} if entries else {}
    for entry in (entry for entry in entries if entry.definition is None):
        if entry.bus not in position:
            raise InputError(f"load_models names bus {entry.bus}, which is not in the bus table.")
        bus = changed[position[entry.bus]]
        pd, qd = bus.pd + sign * entry.added_p, bus.qd + sign * entry.added_q
        changed[position[entry.bus]] = replace(bus, pd=pd, qd=qd)
    return changed


def model_lines(entries: Sequence[Entry]) -> list[str]:
    texts = (json.dumps(plain_fields(entry)).replace("'", "''") for entry in entries)
    body = ["mpc.load_models = {", *(f"\t'{text}';" for text in texts), "};"]
    pieces = (p for e in entries if e.closed_form for p in e.closed_form.formula.pieces)
    version = VERSION if any(p.corners is not None or p.segment for p in pieces) else 1
    return ["", f"mpc.load_models_version = {version};", *body] if entries else []


def read_entries(case: Mapping[str, Value]) -> list[Entry]:
    texts, version = (case.get(field) for field in FIELDS)
    if texts is None:
        return []
    if not isinstance(version, Matrix) or [*map(list, version.rows)] not in ([[1]], [[VERSION]]):
        raise InputError(
            f"this algpf reads load_models_version 1 and {VERSION} only. Upgrade algpf."
        )
    if not isinstance(texts, Cell):
        raise InputError("load_models is not a list of texts.")
    try:
        return [rebuild(Entry, json.loads(str(text))) for text in texts.items]
    except (InputError, MismatchError, ValueError, RecursionError) as error:
        place = ".".join(getattr(error, "place", ()))
        raise InputError(
            f"load_models is damaged ({printable(f'{place} {error}'.strip(), 200)}). "
            "Write the file again with `algpf equivalent`."
        ) from None


def _rounded(value: float) -> Fraction:
    return exact(f"{value:.12g}", "a model's load")
