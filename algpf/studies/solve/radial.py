"""Every real solution of a radial network, with proof."""

from algpf.grid.network import Network
from algpf.grid.radial.search import real_solutions, voltage_level
from algpf.runtime.assurance import Assurance
from algpf.runtime.numbers import Number
from algpf.runtime.run import Run
from algpf.studies.solve.result import Found, Solutions, collect

_UNDECIDED = (
    "Each listed solution is proved, and any other lies in a region listed as undecided. That "
    "happens at a fold, where two solutions meet, and where solutions are not isolated. "
    "Move a value a little with --set, or use --method exact on a small network."
)


def solve(network: Network, run: Run, min_voltage: Number | None = None) -> Solutions:
    """Return the real solutions, or only those with no voltage below `min_voltage`."""
    voltages, magnitudes, undecided = real_solutions(network, run, min_voltage)
    found = (
        Found(phasors, vm_enclosure=bounds.tolist())
        for phasors, bounds in zip(voltages, magnitudes, strict=True)
    )
    return collect(
        network,
        found,
        run,
        method="radial",
        assurance=Assurance.PARTIAL if undecided else Assurance.PROVED,
        complete=not undecided,
        details={"undecided": list(undecided)},
        notes=[_UNDECIDED] if undecided else [],
        min_voltage=None if min_voltage is None else float(voltage_level(min_voltage)),
    )
