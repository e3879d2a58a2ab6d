"""Fitted load models in a MATPOWER case.

MATPOWER ignores them. So that it still finds the base case, the bus table holds what each draws at
its bus's stored voltage, and the reader takes that away again.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from algpf.grid.formats.matlab.values import Cell, Matrix, Value
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import ZERO, Bus, Definition
from algpf.grid.model.laws import response
from algpf.grid.model.local_fits import stored_phasors
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.rebuild import MismatchError, rebuild
from algpf.runtime.result import plain_fields
from algpf.runtime.text import printable

if TYPE_CHECKING:
    from algpf.grid.model.areas import AreaLoad
    from algpf.grid.model.closed_form import ModelLoad, ZipRange

VERSION = 2  # which brought corners, segments, copies and areas. Other files are of version 1.
FIELDS = "load_models", "load_models_version"


@dataclass(frozen=True)
class Copy:
    """A load with the formula of an earlier entry, so that each formula is stored once."""

    entry: int
    bus: int
    size: Fraction
    values: tuple[Fraction, ...]


@dataclass(frozen=True)
class Entry:
    """A model, and the load in per unit that was added to the bus table in its place.

    Or else the `definition` of a model's parameter, which may move things outside the model too.
    An `area` adds nothing itself, and each `tie` of it has an entry.
    """

    added_p: Fraction
    added_q: Fraction
    closed_form: ModelLoad | None = None
    zip: ZipRange | None = None
    definition: Definition | None = None
    copy: Copy | None = None
    area: AreaLoad | None = None
    tie: int | None = None

    @staticmethod
    def _late_types() -> tuple[type, ...]:
        from algpf.grid.model.areas import AreaLoad
        from algpf.grid.model.closed_form import ModelLoad, ZipRange

        return AreaLoad, ModelLoad, ZipRange

    @property
    def bus(self) -> int | None:
        model = self.closed_form or self.zip or self.copy
        return self.tie if model is None else model.bus


def entries_of(network: NetworkData) -> list[Entry]:
    entries, voltage = list[Entry](), network.stored_voltage
    firsts: dict[object, int] = {}
    for k, load in enumerate(network.models):
        p, q = map(_rounded, load.drawn(voltage(load.bus)))
        if (first := firsts.setdefault(load.formula, k)) == k:
            entries.append(Entry(p, q, closed_form=load))
        else:
            entries.append(Entry(p, q, copy=Copy(first, load.bus, load.size, load.values)))
    for area in network.areas:
        drawn = area.beyond_links(stored_phasors(network, area.ties), float(area.lam)).tolist()
        entries.append(Entry(ZERO, ZERO, area=area))
        for tie, power in zip(area.ties, drawn, strict=True):
            entries.append(Entry(_rounded(power.real), _rounded(power.imag), tie=tie))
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


def models_in(entries: Sequence[Entry]) -> list[ModelLoad]:
    loads = []
    for entry in entries:
        if entry.closed_form is not None:
            loads.append(entry.closed_form)
        elif (copy := entry.copy) is not None:
            first = entries[copy.entry].closed_form if 0 <= copy.entry < len(entries) else None
            if first is None:
                raise InputError(f"load_models has no formula for the copy at bus {copy.bus}.")
            loads.append(replace(first, bus=copy.bus, size=copy.size, values=copy.values))
    return loads


def with_stand_ins(buses: Sequence[Bus], entries: Sequence[Entry], sign: int = 1) -> list[Bus]:
    """Add the entries' loads to the buses, or with a `sign` of -1 take them away."""
    changed = list(buses)
    position = {bus.id: k for k, bus in enumerate(buses)} if entries else {}
    for entry in (entry for entry in entries if not (entry.definition or entry.area)):
        if entry.bus is None or entry.bus not in position:
            raise InputError(f"load_models names bus {entry.bus}, which is not in the bus table.")
        bus = changed[position[entry.bus]]
        pd, qd = bus.pd + sign * entry.added_p, bus.qd + sign * entry.added_q
        changed[position[entry.bus]] = replace(bus, pd=pd, qd=qd)
    return changed


def entry_text(entry: Entry) -> str:
    return json.dumps({key: x for key, x in plain_fields(entry).items() if x is not None})


def model_lines(entries: Sequence[Entry]) -> list[str]:
    texts = (entry_text(entry).replace("'", "''") for entry in entries)
    body = ["mpc.load_models = {", *(f"\t'{text}';" for text in texts), "};"]
    pieces = (p for e in entries if e.closed_form for p in e.closed_form.formula.pieces)
    is_in_pieces = any(piece.corners is not None or piece.segment for piece in pieces)
    version = VERSION if is_in_pieces or any(e.copy or e.area for e in entries) else 1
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
    return parse_entries(texts.items)


def parse_entries(texts: Iterable[object]) -> list[Entry]:
    try:
        return [rebuild(Entry, json.loads(str(text))) for text in texts]
    except (InputError, MismatchError, ValueError, RecursionError) as error:
        place = ".".join(getattr(error, "place", ()))
        raise InputError(
            f"load_models is damaged ({printable(f'{place} {error}'.strip(), 200)}). "
            "Write the file again with `algpf equivalent`."
        ) from None


def _rounded(value: float) -> Fraction:
    return exact(f"{value:.12g}", "a model's load")
