"""The limits inside the closed-form loads of a part, for when that part is reduced again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from algpf.grid.model.closed_form import Inner, ModelLoad
from algpf.grid.operating.model import FlowModel
from algpf.numerics.terms import Floats


def nested_quantities(model: FlowModel, z: Floats) -> list[tuple[Inner, Floats]]:
    """Return each quantity inside a model's closed forms, with its value at each row of z."""
    found: list[tuple[Inner, Floats]] = []
    for load, inputs in model.circuit.models:
        v = np.abs(model.voltages(z)[:, model.network.index[load.bus]]).astype(float)
        lam, *others = np.transpose(
            [model.values(inputs, at[model.size : model.width]) for at in z]
        )
        found += _quantities(load, v, lam, others)
    return found


def _quantities(
    load: ModelLoad, v: Floats, lam: Floats, others: list[Floats]
) -> Iterator[tuple[Inner, Floats]]:
    formula, every = load.formula, []
    holding = {id(piece): holds for piece, holds in formula.holding(v, others)}
    for piece in formula.pieces:
        holds = holding.get(id(piece), False)
        with np.errstate(all="ignore"):
            x = piece.point(v, lam, others, formula.ranges)
            for each in (*piece.inner, *piece.flows):
                values = np.where(holds, piece.value(each.terms, v, x, each.weight), np.nan)
                size = float(load.size) ** 2 if each.role == "flow" else 1
                every.append((replace(each, terms=()), size * values))
    suffix = f" in the model at bus {load.bus}"
    if not formula.is_segmented:
        yield from ((replace(each, place=each.place + suffix), values) for each, values in every)
        return
    # Each segment has its own critical places, so only the extremes run through them all.
    groups: dict[Inner, list[Floats]] = {}
    for each, values in every:
        key = each if each.kind == "reactive" else replace(each, place="")
        groups.setdefault(key, []).append(values)
    for each, rows in groups.items():
        sides = {"voltage": ("the lowest bus", "the highest bus"), "line": ("the fullest line",)}
        for place in sides.get(each.kind, (each.place,)):
            extreme = np.fmin if place == "the lowest bus" else np.fmax
            values = np.asarray(extreme.reduce(rows))
            if each.kind == "voltage":  # none with these bounds may be critical in a segment
                rest: Floats = extreme.reduce([own for e, own in every if e.kind == "voltage"])
                values = np.where(np.isnan(values), rest, values)
            yield replace(each, place=place + suffix), np.nan_to_num(values)
