"""A network's fitted loads as OpenDSS loads of model 8, for a user's script to redirect to."""

import re
from collections import Counter

from algpf.grid.model.data import NetworkData
from algpf.grid.model.local_fits import Zip, error_notes, local_law, local_model
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, some

_ANY_VOLTAGE = "vlowpu=0 vminpu=0 vmaxpu=9"  # or OpenDSS would turn the load into an impedance
_LEAST_TOTAL = 1e-6  # of a load's parts; its shares would be infinite if they cancelled


def loads_text(network: NetworkData) -> tuple[str, list[str]]:
    """Return the script, and notes on its errors."""
    for area in network.areas:
        raise InputError(f"An OpenDSS load has one bus, and {area.name} has {len(area.ties)} ties.")
    loads = [local_model(network, load) for load in network.models]
    fitted = dict.fromkeys(fit.bus for fit in network.zip_ranges if fit.bus in network.index)
    loads += [local_law(network, network.bus(number)) for number in fitted]
    if not loads:
        raise InputError(
            f"A .dss file holds load models, and {network.name} has none. Write the network as "
            ".m, .raw or .json."
        )
    fits = [(load, load.zip()) for load in loads]
    notes = list(error_notes(fits, network.base_mva))
    if unknown := dict.fromkeys(load.bus for load in loads if not network.bus(load.bus).base_kv):
        notes.append(f"Bus {some(unknown)} has no voltage level, so kV=1. Put in the true one.")
    lines = [f"! The load models of {printable(network.name)}, written by algpf."]
    lines += [f"! {printable(note)}" for note in notes]
    seen = Counter[str]()
    for load, fit in fits:
        bus = network.bus(load.bus)
        name = bus.name if re.fullmatch(r"[\w-]+", bus.name, re.ASCII) else str(bus.id)
        seen[name.lower()] += 1
        lines.append(
            f"New Load.model_{name}_{seen[name.lower()]} bus1={name} phases=3 conn=wye "
            f"kV={float(bus.base_kv or 1):.12g} {_power(fit, 1000 * float(network.base_mva))} "
            f"{_ANY_VOLTAGE}"
        )
    return "\n".join(lines) + "\n", notes


def _power(fit: Zip, base_kw: float) -> str:
    totals, shares = list[float](), list[float]()
    for z, i, p in ([part.real for part in fit], [part.imag for part in fit]):
        least = _LEAST_TOTAL * max(abs(z), abs(i), abs(p))
        total = z + i + p if abs(z + i + p) > least else least
        totals.append(total * base_kw)
        shares += [z / total, i / total, 1 - (z + i) / total] if total else [0, 0, 1]
    listed = " ".join(f"{share:.15g}" for share in shares)
    return f"kW={totals[0]:.15g} kvar={totals[1]:.15g} model=8 ZIPV=[{listed} 0]"
