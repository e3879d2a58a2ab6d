"""The globally optimal power flow, by moment relaxations."""

import math
from typing import Unpack, cast, get_args

import numpy as np

from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.formulations.opf import OpfModel
from algpf.grid.model.merging import merge_short_lines
from algpf.grid.network import Network
from algpf.grid.operating.model import reference_angles
from algpf.moments.bases import Hierarchy
from algpf.moments.extraction import RANK_TOLERANCE
from algpf.moments.solving import SOLVERS
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath, require_writable
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.merged import with_merged_buses
from algpf.studies.opf.result import OptimalPowerFlow
from algpf.studies.opf.search import EXACT_GAP, Search


@study("moment")
def opf(
    case: Case,
    *,
    order: int | None = None,
    hierarchy: str = "real",
    gap: float = EXACT_GAP,
    tighten: bool = False,
    sphere: bool = False,
    dense: bool = False,
    merge: Number | None = None,
    solver: str | None = None,
    export: FilePath | None = None,
    method: str | None = None,
    ranges: None = None,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> OptimalPowerFlow:
    """Return a proved lower bound on the cost of generation, and the best feasible point found.

    order: One order for all buses. By default each has its own, raised where it is needed.
    hierarchy: real, complex or mixed.
    gap: Stop the search at this relative gap.
    tighten: Tighten bounds with `order` too, as the default search does.
    sphere: Add the sphere constraint to the complex hierarchy.
    dense: Do not use chordal sparsity.
    merge: Join buses across lines of less than this impedance, in per unit.
    solver: clarabel or schur. By default it is chosen by size.
    export: Write the last relaxation to this file, in SDPA format.

    >>> best = algpf.opf("mesh3")
    >>> best.status, best.objective
    ('optimal', 91.077)
    """
    run = Run(**options)
    _check_options(order, hierarchy, gap, sphere, solver)
    if export is not None:
        require_writable(export)
    network = solved = as_network(case, set).with_local_regulation()  # set-points are free here
    home = {bus.id: bus.id for bus in network.buses}
    if merge is not None:
        if (threshold := exact(merge, "--merge")) <= 0:
            raise InputError(f"--merge must be a positive impedance, not {merge}.")
        solved, home = merge_short_lines(network, threshold)
    search = Search(
        OpfModel(solved), cast(Hierarchy, hierarchy), sphere, dense, solver, export, run
    )
    if order is None:
        search.close_gap(gap)
    elif tighten:
        search.tighten_at(order, gap)
    else:
        search.solve(search.relaxation(order), dict.fromkeys(solved.index, order))
    return with_merged_buses(_report(search, network, home), network)


def _check_options(
    order: int | None, hierarchy: str, gap: float, sphere: bool, solver: str | None
) -> None:
    if order is not None and not (isinstance(order, int) and 1 <= order <= 50):
        raise InputError(f"--order must be a whole number from 1 to 50, not {order}.")
    if hierarchy not in get_args(Hierarchy):
        raise InputError(f"unknown hierarchy {hierarchy!r}. Use real, complex or mixed.")
    if not 0 < gap < 1:
        raise InputError(f"--gap is a fraction between 0 and 1, such as 0.001, not {gap}.")
    if sphere and hierarchy != "complex":
        raise InputError("--sphere belongs to the complex hierarchy. Add --hierarchy complex.")
    if solver is not None and solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}. Use {' or '.join(SOLVERS)}.")


def _report(search: Search, network: Network, home: dict[int, int]) -> OptimalPowerFlow:
    best, gap, last = search.best, search.gap(), search.rounds[-1]
    bounded = math.isfinite(search.bound)
    if search.bound == math.inf:
        status, assurance = "infeasible", Assurance.PROVED
    elif gap is not None:
        status, assurance = "optimal" if abs(gap) <= EXACT_GAP else "gap", Assurance.NUMERICAL
    else:
        status = "bound only" if bounded else "point only" if best else "unknown"
        assurance = Assurance.PARTIAL
    notes = search.notes
    if gap is not None and gap < -EXACT_GAP:
        notes.append("The point costs less than the bound, so it owes its cost to the tolerance.")
    if last.lower_bound is None and status != "infeasible":
        notes.append(f"The last relaxation gave no bound: its status is '{last.status}'.")
    merged = tuple((bus.id, home[bus.id]) for bus in network.buses if home[bus.id] != bus.id)
    if merged:
        notes.append(
            f"Merging short lines removed {len(merged)} of {len(home)} buses. The bound and the "
            "point hold for the merged network, not for the original."
        )
    solved = search.model.network
    voltages, outputs = np.zeros(0, complex), np.zeros((0, 2))
    angles = np.zeros(0)
    if best is not None:
        places = [solved.index[home[bus.id]] for bus in network.buses]
        voltages, outputs = best.voltages[places], best.outputs
        angles = np.degrees(np.angle(voltages)) + reference_angles(solved)[places]
    return OptimalPowerFlow(
        method=f"{search.hierarchy} moment hierarchy",
        seed=search.run.seed,
        assurance=assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        status=status,
        lower_bound=search.bound if bounded else None,
        objective=best.cost if best else None,
        gap=gap,
        exact=status == "optimal",
        rank_one=last.rank_ratio is not None and last.rank_ratio < RANK_TOLERANCE,
        violation=best.violation if best else None,
        hierarchy=search.hierarchy,
        buses=tuple(network.index),
        orders=tuple(search.orders[home[number]] for number in network.index),
        vm=tuple(np.abs(voltages).tolist()),
        va_deg=tuple(angles.tolist()),
        generator_buses=tuple(unit.bus for unit in network.generators),
        pg=tuple(outputs[:, 0].tolist()),
        qg=tuple(outputs[:, 1].tolist()),
        merged=merged,
        rounds=tuple(search.rounds),
    )
