"""The models of the PSS/E library, and how a source and its controllers become one device.

Data are in per unit on the unit's own base `MVA`, in the order of a DYR record. `Sn` is that base
over the network's. The models of one unit share their names, so some differ from PSS/E's.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from algpf.grid.machines import exciters, generators, governors, renewables, stabilisers
from algpf.grid.machines.devices import Device
from algpf.grid.machines.diagrams import DECIMALS, Diagram, Site

MODELS = (
    generators.MODELS | exciters.MODELS | stabilisers.MODELS | governors.MODELS | renewables.MODELS
)

SOURCES = ("machine", "converter")

NEEDS = {
    "exciter": ("GENROU", "GENROE", "GENSAL"),
    "governor": tuple(generators.MODELS),
    "stabiliser": tuple(exciters.MODELS),
    "electrical control": ("REGCA1",),
    "plant control": ("REECB1",),
}
"""The models that each kind of controller can act on, in the order in which they are written."""

SATURATION = ("S10", "S12", "E1", "SE1", "E2", "SE2")

SELECTORS = (
    "SWITCH", "UEL", "VOS", "THETAP", "JBUS", "JID", "MODE", "ICS1", "IB1", "ICS2", "IB2",
    "Lvplsw", "BUSR", "PFFLAG", "VFLAG", "QFLAG", "PQFLAG", "BUSRp", "FROM", "TO", "CKT", "VCFLAG",
    "REFFLAG", "FFLAG",
)  # fmt: skip
"""Like the points of saturation, these data shape the equations, and do not appear in them."""

IDENTIFIERS = ("JID", "CKT")
"""Data that are text, and are not used."""


def defaults_of(kinds: Sequence[str]) -> dict[str, Fraction]:
    """Return examples of the data of a source and its controllers, with those of no record."""
    data = {name: value for kind in kinds for name, value in MODELS[kind].examples.items()}
    if MODELS[kinds[0]].role == "machine":
        data["Ra"] = Fraction(0)
    if "GENCLS" in kinds:
        data["Xp"] = Fraction(3, 10)
    return data


def composed(
    places: Mapping[str, str], data: Mapping[str, float], base: Fraction, site: Site
) -> tuple[Device, Diagram]:
    """Return a source and its controllers as one device, and their diagram.

    `places` has each model, the source first, with where its data come from.
    """
    d = Diagram({**data, "Sn": data["MVA"] / float(base)}, site, next(iter(places.values())))
    d.positive("MVA")
    d.definitions["Sn"] = f"MVA/({base})"
    for kind, d.place in places.items():
        before = len(d.thresholds)
        MODELS[kind].write(d)
        if MODELS[kind].role == "governor":
            governing = d.thresholds[before:]
            d.governing += [threshold.flag for threshold in governing]
            d.feels_speed |= not any(threshold.is_on for threshold in governing)
    d.put_in_order()
    real, imaginary = (f"Sn*({part})" for part in d.injection)
    device = Device(
        d.definitions,
        d.derivatives,
        (real, imaginary),
        {},
        lambda *_: d.rest,
        d.controls,
        d.targets,
        constraints=d.constraints,
        bounds=tuple(d.bounds),
        thresholds=tuple(d.thresholds),
        holds=tuple(d.holds),
        clipped=tuple(d.clipped),
        feels_speed=d.feels_speed,
        needs_frequency=d.needs_frequency,
        governing=tuple(d.governing),
        decimals=DECIMALS,
    )
    return device, d
