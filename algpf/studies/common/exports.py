"""Write a network for another program, with its load models matched at its operating solution."""

from typing import Any

from algpf.grid.cases import Case, Settings, as_grid
from algpf.grid.formats.writers import format_of, write_network
from algpf.grid.model.reduction import with_phasors, with_voltages
from algpf.grid.network import Network
from algpf.grid.operating.solution import Operating, operating_point
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.interface import public
from algpf.runtime.numbers import Number, exact


@public
def convert(
    case: Case,
    target: FilePath,
    *,
    load_level: Number | None = None,
    raw_version: int | None = None,
    set: Settings = None,
) -> list[str]:
    """Write a network for MATPOWER, PSS/E or pandapower, or its load models for OpenDSS.

    Return notes on what the file cannot hold, with the error and the range of each fitted load.

    target: The file, whose name ends in .m, .raw, .json or .dss.
    load_level: Multiply every load by this, and match the load models there.
    raw_version: 33, the default, or 35.

    >>> algpf.convert("case9", "heavy.raw", load_level=1.5)
    ['Left out, as RAW has no place for them: costs.']
    >>> algpf.margin("heavy.raw").lam
    1.58262
    """
    suffix = format_of(target, raw_version)
    network = as_grid(case, set, usual_law=None)
    if network.phases is not None:
        return network.save(target)  # which refuses
    if load_level is not None:
        network = network.with_values({"lam": _level(load_level)})
    return export(network, target, suffix, raw_version)


def export(
    network: Network, target: FilePath, suffix: str, raw_version: int | None = None
) -> list[str]:
    """Write the format of this suffix, whatever the file's name."""
    notes: list[str] = []
    has_laws = suffix != ".m" and not all(bus.is_constant_power for bus in network.buses)
    if network.has_models or has_laws:
        outcome = operating_point(network)
        notes = [note for note in outcome.notes if note.startswith(WARNING)]
        if outcome.converged:
            network = _stored(network, outcome, everywhere=suffix != ".m")
        else:
            notes.append(
                f"{WARNING}{network.name} has no operating solution at this load level, so its "
                "loads are matched at the voltages that the case stores."
            )
    return notes + write_network(network, target, suffix, raw_version)


def at_operating_voltages(network: Network) -> Network:
    """Store the voltage that each fitted load operates at, if there is one."""
    try:
        outcome = operating_point(network)
    except InputError:  # outside a model, which each study of the network will say
        return network
    return _stored(network, outcome) if outcome.converged else network


def _stored(network: Network, outcome: Operating, everywhere: bool = False) -> Network:
    """An area depends on angles too, and those mean nothing unless all buses have theirs."""
    voltages = dict(zip(network.index, outcome.voltages.tolist(), strict=True))
    if everywhere or network.areas:
        return with_phasors(network, voltages)
    buses = {load.bus for load in network.models} | {fit.bus for fit in network.zip_ranges}
    return with_voltages(network, {bus: abs(voltages[bus]) for bus in buses & voltages.keys()})


def _level(given: Any) -> Any:
    if (level := exact(given, "--load-level")) < 0:
        raise InputError("--load-level multiplies the loads, and must not be negative.")
    return level
