"""Loads, generators, PV systems and storage, with the voltage law of each model."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np

from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.laws import ZIP_EXPONENTS, Law, exponential_law
from algpf.grid.model.load_curves import drawn_kva
from algpf.grid.model.phases import GROUND, Injection, Link, Motor, VoltageHold
from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact

KINDS = ("load", "generator", "pvsystem", "storage")

# For each model, the exponents of P and Q. Loads of models 4 and 8 state their own.
_LOADS = {"1": "00", "2": "22", "3": "02", "4": "", "5": "11", "6": "00", "7": "02", "8": ""}
_GENERATORS = {"1": "00", "2": "22", "3": "00", "4": "00", "5": "02", "7": "00"}
_INVERTERS = {"1": "00", "2": "22"}
_MODELS = {"load": _LOADS, "generator": _GENERATORS, "pvsystem": _INVERTERS, "storage": _INVERTERS}
_SOLID = 1e-6 + 0j  # ohms
_CUT_OFF = 1e-9  # siemens; OpenDSS leaves 1e-12 at an open conductor


def injections(records: list[Record], found: Record, volts: Sequence[complex]) -> list[Injection]:
    """Return the elements, with the powers that they have in the engine's solution."""
    elements = []
    for record in records:
        is_load = record["name"].startswith("load.")
        each = _load(record, found) if is_load else _generator(record, found, volts)
        if record["open"] or found["as_admittances"]:
            each = _as_admittance(each, record)
        if each.legs:
            elements.append(each)
    return elements


def _connected(record: Record) -> Injection:
    """Return an element on its legs and with its laws, which draws nothing yet."""
    name, model, nodes, phases = record["name"], record["model"], record["nodes"], record["phases"]
    models, is_delta = _MODELS[name.partition(".")[0]], record["conn"] == "delta"
    if model not in models:
        raise InputError(f"{name} has model {model}. The models read are {', '.join(models)}.")
    if record.get("controlmode", "gfl") != "gfl":
        raise InputError(f"{name} has controlmode={record['controlmode']}, which is not supported.")
    if (kv := float(record["kv"])) <= 0:
        raise InputError(f"{name} needs a positive kv.")
    return Injection(
        name=name,
        legs=tuple(
            (nodes[k], nodes[(k + 1) % len(nodes) if is_delta else -1]) for k in range(phases)
        ),
        kw=0.0,
        kvar=0.0,
        kv=kv / (math.sqrt(3) if phases in (2, 3) and not is_delta else 1),
        laws=_laws(record, models[model]),
        generates=models is not _LOADS,
        vmin=float(record["vminpu"]),
        vmax=float(record["vmaxpu"]),
    )


def _load(record: Record, found: Record) -> Injection:
    each, model, is_fixed = _connected(record), record["model"], record["status"] != "variable"
    stated = complex(float(record["kw"]), float(record["kvar"]))
    if found["by_admittance"]:  # growth or a shape multiplies it too
        power = _nominal_kva(each, record)
    else:
        power = stated if is_fixed else found["loadmult"] * stated
    fixed_kvar = model in ("6", "7")
    return replace(
        each,
        kw=power.real,
        kvar=stated.imag if fixed_kvar else power.imag,
        fixed=is_fixed,
        vlow=float(record["vlowpu"]),
        cutoff=float(_zipv(record)[6]) if model == "8" else 0.0,
        nominal_at_edges=model in ("3", "4"),
        group=int(record["class"]),
        fixed_kvar=fixed_kvar,
    )


def _generator(record: Record, found: Record, volts: Sequence[complex]) -> Injection:
    """What a generator, a PV system or storage supplies is read off the engine's solution."""
    each = _with_model(_connected(record), record)
    each = replace(each, dispatch_level=_dispatch_level(record, found))
    if not each.runs:
        scale = found["genmult"] if record["status"] == "variable" else 1.0
        kw, kvar = -scale * float(record["kw"]), -float(record["kvar"])
        return replace(each, kw=kw, kvar=kvar if each.fixed_kvar else scale * kvar)
    if found["converged"]:
        drawn = np.vdot(record["currents"], [volts[node] for node in record["nodes"]]) / 1e3
        unit = drawn_kva(replace(each, kw=1.0, kvar=1.0), volts)
        power = complex(drawn.real / (unit.real or math.inf), drawn.imag / (unit.imag or math.inf))
    else:
        # The engine's admittance is a hundredth for model 3, and a third for one phase in delta.
        power = _nominal_kva(each, record) * (100 if record["model"] == "3" else 1)
        power *= 3 if _is_single_delta(record) and record["model"] != "2" else 1
    return replace(each, kw=round(power.real, 7) + 0.0, kvar=round(power.imag, 7) + 0.0)


def _with_model(each: Injection, record: Record) -> Injection:
    """Add what a generator's model and switches mean in OpenDSS. Not every switch acts on each."""
    kind, model = each.name.partition(".")[0], record["model"]
    if (kind, model) == ("generator", "3"):
        return replace(each, vmin=0.0, vmax=math.inf, holds=_hold(each, record))
    is_balanced = record["balanced"] == "yes" and record["phases"] == 3
    each = replace(each, balanced=is_balanced and (kind != "generator" or model == "7"))
    if model == "7":
        return replace(each, limits_current=True, vmax=math.inf, outside=(1.0, -1.0))
    if (kind, model) == ("pvsystem", "1") and record["limitcurrent"] == "yes":
        vmin = each.vmin * (math.sqrt(3) if _is_single_delta(record) else 1)
        return replace(each, limits_current=True, vmin=vmin, vmax=math.inf)
    if _is_single_delta(record) and model != "2":
        each = replace(each, outside=(1 / 3, 1 / 3))
    return replace(each, fixed_kvar=model in ("4", "5"))


def _is_single_delta(record: Record) -> bool:
    return bool(record["phases"] == 1 and record["conn"] == "delta")


def _hold(each: Injection, record: Record) -> VoltageHold | None:
    least, most = float(record["minkvar"]), float(record["maxkvar"])
    kv = float(record["kv"]) / (math.sqrt(3) if record["phases"] > 1 else 1)
    kv *= math.sqrt(3) if record["conn"] == "delta" else 1
    return VoltageHold(float(record["vpu"]) * kv / each.kv, least, most) if least < most else None


def _dispatch_level(record: Record, found: Record) -> float | None:
    """Return the lam from which a generator runs. At an hour, it stays as the engine has it."""
    if record.get("dispmode") != "loadlevel" or record["forceon"] == "yes":
        return None
    if (level := float(record["dispvalue"])) <= 0 or found["hour"] is not None:
        return None
    present = found["loadmult"] * found["growth"]
    return level / present if present > 0 else math.inf


def _leg_admittances(record: Record) -> np.ndarray:
    """Return the siemens between each two conductors, at the element's nominal power."""
    return -np.asarray(record["own_admittance"]).reshape(record["width"], -1)


def _kva(siemens: complex, each: Injection) -> complex:
    power = 1e3 * siemens.conjugate() * each.kv**2
    return complex(float(f"{power.real:.13g}"), float(f"{power.imag:.13g}"))


def _nominal_kva(each: Injection, record: Record) -> complex:
    other = 1 if record["conn"] == "delta" else -1
    return _kva(_leg_admittances(record)[0, other] * len(each.legs), each)


def _as_admittance(each: Injection, record: Record) -> Injection:
    """Return an element as the engine's own admittance, on the legs that open conductors leave."""
    siemens, nodes = _leg_admittances(record), record["nodes"]
    least = _CUT_OFF if record["open"] else 0.0
    pairs = [pair for pair in combinations(range(len(nodes)), 2) if abs(siemens[pair]) > least]
    power = _kva(sum((siemens[pair] for pair in pairs), 0j), each)
    legs = tuple((nodes[i], nodes[j]) for i, j in pairs) if pairs or record["open"] else each.legs
    return Injection(
        *(each.name, legs, power.real, power.imag, each.kv, (_power("2"), _power("2"))),
        generates=each.generates,
        fixed=each.fixed,
        group=each.group,
    )


def earthings(loads: list[Record], wired: Collection[int], found: Record) -> list[Link]:
    """Return the `rneut` and `xneut` of loads whose star point has no other path to the ground.

    At any other neutral they have no effect in OpenDSS, unless loads are admittances.
    """
    links = []
    for load in (load for load in loads if "xneut" in load and load["conn"] != "delta"):
        if (star := load["nodes"][-1]) != GROUND and (star not in wired or found["as_admittances"]):
            ohms = complex(float(load["rneut"]), float(load["xneut"])) or _SOLID
            name = f"earthing.{load['name'].partition('.')[2]}"
            links.append(Link(name, (star,), np.array([[1 / ohms]]), 1, 1))
    return links


def motor(record: Record, found: Record) -> Motor:
    if found["as_admittances"]:
        raise InputError(f"{record['name']} is a motor, which loadmodel=admittance does not suit.")
    if found["hour"] is not None and (record["daily"] or record["yearly"] or record["duty"]):
        raise InputError(f"{record['name']} has a shape, and --hour does not move a motor.")
    if record["phases"] != 3 or len({*record["nodes"][:3]} - {GROUND}) < 3 or record["open"]:
        raise InputError(f"{record['name']} is not on three phases, which its model needs.")
    circuit = tuple(float(record[key]) for key in ("purs", "puxs", "purr", "puxr", "puxm"))
    kw, kva, kv = (float(record[key]) for key in ("kw", "kva", "kv"))
    if min(kva, kv, *circuit[2::2]) <= 0:
        raise InputError(f"{record['name']} needs a positive kva, kv, puRr and puXm.")
    slip = float(record["slip"]) if record["slipoption"].startswith("f") else None
    return Motor(record["name"], tuple(record["nodes"][:3]), kw, kva, kv, circuit, slip)


def _laws(record: Record, exponents: str) -> tuple[Law, Law]:
    if "zipv" in record:  # its shares need not add up to 1
        shares = _zipv(record)
        p, q = (tuple(zip(shares[k : k + 3], ZIP_EXPONENTS, strict=True)) for k in (0, 3))
        return p, q
    first, second = tuple(exponents) or (record["cvrwatts"], record["cvrvars"])
    try:
        return _power(first), _power(second)
    except InputError as error:
        raise InputError(f"{record['name']}, {error}") from None


@cache
def _power(exponent: str) -> Law:
    """An exponent must be a fraction of small terms. The nearest is within 1e-3, mostly 1e-6."""
    return exponential_law(exact(exponent, "CVR factor").limit_denominator(1000), "CVR factor")


def _zipv(record: Record) -> list[Fraction]:
    words = record["zipv"].strip("[]()").replace(",", " ").split()
    return [exact(word, f"{record['name']}, ZIPV") for word in (*words, *"0" * 7)[:7]]
