"""Regulators and switched capacitors, as far as they can be followed."""

from collections.abc import Mapping
from typing import Literal

from algpf.grid.formats.opendss.engine import Record
from algpf.grid.model.phases import GROUND, Bank, Link, Regulator, Reversal


class UnfollowedError(Exception):
    """A control has a setting that is not modelled. The argument says which."""


def regulator(control: Record, links: Mapping[str, Link], nodes: Mapping[str, int]) -> Regulator:
    link = links.get(f"transformer.{control['transformer']}")
    if link is None:
        raise UnfollowedError("which is not on a transformer in service")
    reversal = None if control["bus"] else _reversal(control)
    if float(control["vlimit"]) and (control["bus"] or reversal):
        raise UnfollowedError("which has a vlimit, and also watches a bus or reverses")
    if control["delta"] and link.phases > 1:
        raise UnfollowedError("which watches a three-phase delta winding")
    first = (int(control["winding"]) - 1) * link.width
    conductor = first + _phase(control, "ptphase", link)
    sensed, ratio = (link.nodes[conductor], link.nodes[first + link.width - 1]), control["ptratio"]
    compensation = complex(float(control["r"]), float(control["x"])) / float(control["ctprim"])
    if control["bus"]:
        bus, *numbers = control["bus"].split(".")
        number = (numbers + ["1", "2", "3"][len(numbers) :])[conductor - first]
        if control["delta"] or f"{bus}.{number}" not in nodes:
            raise UnfollowedError(f"which watches bus {control['bus']}")
        sensed, ratio, compensation = (
            (nodes[f"{bus}.{number}"], GROUND),
            control["remoteptratio"],
            0,
        )
    tap, lowest, highest, steps = control["taps"]
    if not int(control["maxtapchange"]):
        lowest = highest = tap
    return Regulator(
        name=control["name"],
        link=link.name,
        delay=float(control["delay"]),
        winding=int(control["tapwinding"]) - 1,
        tap=tap,
        step=(control["taps"][2] - control["taps"][1]) / max(steps, 1),
        lowest=lowest,
        highest=highest,
        raises=control["tapwinding"] == control["winding"],
        sensed=sensed,
        conductor=conductor,
        ptratio=float(ratio),
        compensation=compensation,
        vreg=float(control["vreg"]),
        band=float(control["band"]),
        ldc_z=0.0 if control["bus"] else float(control["ldc_z"]) / float(control["ctprim"]),
        vlimit=float(control["vlimit"]) or None,
        reversal=reversal,
    )


def _reversal(control: Record) -> Reversal | None:
    if control["reversible"] == control["cogen"] == "no":
        return None
    aim: Literal["source", "load", "neutral"] = "load" if control["cogen"] == "yes" else "source"
    keys = "revthreshold", "revvreg", "revband", "revr", "revx", "rev_z", "ctprim"
    kw, vreg, band, r, x, z, amps = (float(control[key]) for key in keys)
    # OpenDSS compensates only if a forward setting asks for it, and in the way that that does.
    if not float(control["ldc_z"]):
        z = 0
    if float(control["ldc_z"]) or not (float(control["r"]) or float(control["x"])):
        r = x = 0
    aim = "neutral" if control["revneutral"] == "yes" else aim
    return Reversal(kw, aim, vreg, band, complex(r, x) / amps, z / amps)


def bank(control: Record, links: Mapping[str, Link]) -> Bank:
    watched, measure = links.get(control["element"]), control["type"]
    if watched is None or f"capacitor.{control['capacitor']}" not in links:
        raise UnfollowedError(f"which watches {control['element']}")
    if measure not in ("voltage", "current", "kvar"):
        raise UnfollowedError(f"which has type={measure}")
    if control["partly_open"]:
        raise UnfollowedError("whose capacitor has an open phase")
    if not control["even"]:
        raise UnfollowedError("whose capacitor has steps of different sizes")
    if control["steps"] > 1:
        require(control, voltoverride="no")
    require(control, vbus="")
    terminal, volts = int(control["terminal"]) - 1, float(control["ptratio"])
    first, phase = terminal * watched.width, _phase(control, "ptphase", watched)
    other = watched.nodes[first + (phase + 1) % watched.phases] if control["delta"] else GROUND
    ratio = {"voltage": volts, "current": float(control["ctratio"]), "kvar": 1.0}[measure]
    overrides = control["voltoverride"] == "yes" and measure != "voltage"
    return Bank(
        name=control["name"],
        link=f"capacitor.{control['capacitor']}",
        delay=float(control["delay"]),
        closed=bool(control["closed"]),
        measure=measure,
        on=ratio * float(control["onsetting"]),
        off=ratio * float(control["offsetting"]),
        override=(volts * float(control["vmin"]), volts * float(control["vmax"]))
        if overrides
        else None,
        watched=watched.name,
        terminal=terminal,
        conductor=first + _phase(control, "ctphase", watched),
        sensed=(watched.nodes[first + phase], other),
        delay_off=float(control["delayoff"]),
        steps=control["steps"],
        open_steps=control["steps"] - control["closed"] if control["closed"] else 0,
    )


def require(control: Record, **defaults: str) -> None:
    for key, default in defaults.items():
        if control[key] != default:
            raise UnfollowedError(f"which has {key}={control[key]}")


def _phase(control: Record, key: str, link: Link) -> int:
    if not control[key].isdigit() or not 0 < int(control[key]) <= link.phases:
        raise UnfollowedError(f"which has {key}={control[key]}")
    return int(control[key]) - 1
