"""A feeder's two time scales as a recovering load, for `stability`."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from algpf.grid.network import Network
from algpf.grid.operating.solution import operating_point
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath, write_atomic
from algpf.studies.equivalent.time_scales import TimeScales

RECOVERY_SECONDS = 60.0
_DEVICE = "exponential_load"


@dataclass(frozen=True)
class RecoveringLoad:
    """The `devices` and `values` for `DynamicModel.from_network`, and what they leave out."""

    devices: dict[str, list[int]]
    values: dict[str, float]
    notes: tuple[str, ...]

    def save(self, path: FilePath, case: FilePath) -> None:
        """Write a model file for `stability`, with this load in a case: a file or a name."""
        if Path(case).exists():
            case = os.path.relpath(case, Path(path).parent)
        lines = [f"# {note}" for note in self.notes]
        lines += [f"case = {json.dumps(str(case), ensure_ascii=False)}", "", "[devices]"]
        lines += [f"{kind} = {buses}" for kind, buses in self.devices.items()]
        lines += ["", "[values]", *(f"{name} = {value!r}" for name, value in self.values.items())]
        write_atomic(path, "\n".join(lines) + "\n")


def recovering_load(
    scales: TimeScales, parent: Network, bus: int, seconds: float
) -> RecoveringLoad:
    """Let the load at a bus answer a change of voltage as a feeder does, held and then settled."""
    own = parent.bus(bus)
    if not (own.pd or own.qd):
        raise InputError(f"bus {bus} of {parent.name} has no load to give the feeder's exponents.")
    if not own.has_steady_laws:
        raise InputError(
            f"the load at bus {bus} of {parent.name} already follows the voltage, and would do so "
            "twice. Make it a constant power."
        )
    if not seconds > 0:
        raise InputError("a load's time to recover must be positive.")
    flow = operating_point(parent)
    if not flow.converged:
        raise InputError(
            f"{parent.name} has no power flow solution to take bus {bus}'s voltage from."
        )
    values = {"Vn": round(float(abs(flow.voltages[parent.index[own.id]])), 8)}
    notes = [f"The exponents hold for {scales.low:g} <= V <= {scales.high:g} at the feeder."]
    notes.append("Tp and Tq, in seconds, are not measured: take them from the controls' delays.")
    for letter in "pq":
        held, settled = (getattr(r, f"exponent_{letter}") for r in (scales.held, scales.settled))
        if held is None or settled is None:
            raise InputError(
                f"the feeder's {letter.upper()} changes sign between V = {scales.low:g} and "
                f"{scales.high:g}, so it has no exponent. Fit it at another load, with --set lam."
            )
        values |= {f"T{letter}": seconds, f"N{letter}t": round(held, 4)}
        values[f"N{letter}s"] = round(settled, 4)
    named = {f"{name}{own.id}": value for name, value in values.items()}
    return RecoveringLoad({_DEVICE: [own.id]}, named, tuple(notes))
