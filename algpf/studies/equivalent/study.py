"""What a network draws from its slack, or from one of its buses, as the voltage there moves."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from algpf.grid.cases import Case, Settings, as_network
from algpf.grid.model.parameters import Parameter, parse_parameters, value_of
from algpf.grid.model.reduction import buses_behind, part_behind
from algpf.grid.network import Network
from algpf.grid.operating.solution import operating_point
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.interface import study
from algpf.runtime.numbers import Number, exact
from algpf.runtime.run import Run, RunOptions
from algpf.studies.common.choices import (
    METHODS,
    Family,
    Ranges,
    exact_or_not,
    family_parameter,
    members,
    parse_ranges,
    span,
)
from algpf.studies.common.sources import Source
from algpf.studies.curves.noses import NoseCurve
from algpf.studies.curves.operating import OperatingBranch
from algpf.studies.equivalent.load_fits import fit_loads
from algpf.studies.equivalent.result import Equivalent

_TERMINAL = Parameter("V", "V")


@study(*METHODS)
def equivalent(
    case: Case,
    params: Sequence[str] = ("V",),
    *,
    at: int | None = None,
    zip: Sequence[Number] | None = None,
    method: str | None = None,
    family: Family = None,
    ranges: Ranges = None,
    branches: bool = False,
    set: Settings = None,
    **options: Unpack[RunOptions],
) -> Equivalent:
    """Return the load that a network presents to its slack, or the part behind `at` to that bus.

    params: The free parameters. The curves run along V if it is one, and else along the first.
    at: The bus behind which to reduce the network.
    zip: A low and a high voltage, between which to fit ZIP and exponential models.
    method: exact adds the polynomial, and trace leaves it out. By default it is added if quick.
    family: Repeat the curves for values of another parameter, as in {"Qd2": [0, 0.25]}.
    ranges: The extent of the curves, as in {"V": (0.8, 1.2)}.
    branches: Add all other real branches to the curves.
    """
    run = Run(**options)
    whole = as_network(case, set)
    network = whole if at is None else _part_at(whole, at, run)
    parameters = parse_parameters(network, params or ("V",))
    names = tuple(parameter.name for parameter in parameters)
    axis = _TERMINAL if "V" in names else parameters[0]
    window = parse_ranges(ranges, [axis]).get(axis.name)
    varied = family_parameter(network, family)
    if varied == axis:
        raise InputError(f"--family {axis.name}: the curves run along it. Vary another parameter.")
    variants = members(network, family, parameters)
    fitted = None if zip is None else span(zip, "--zip", positive=True)

    branch = OperatingBranch(network, run)
    fits = (None, None) if fitted is None else fit_loads(branch.power, *branch.covering(fitted))

    def compute(quick: bool) -> Any:
        from algpf.studies.curves.relations import exact_equivalent

        return exact_equivalent(network, names, run, quick=quick)

    relation, choice = exact_or_not(method, run, compute)
    notes = [*choice, *(() if relation is None else relation.notes)]
    voltage = float(value_of(network, "V"))
    p = q = collapse = weakest = None
    curves: list[NoseCurve] = []
    try:
        collapse, weakest = branch.collapse(), branch.weakest()
        notes += branch.start.notes
        if branch.covers(voltage):
            p, q = branch.power(np.array([voltage]))[:, 0].tolist()
        pinned = [*parameters, *([varied] if varied else [])]
        for label, variant in [(m.label, m.network) for m in variants] or [("", network)]:
            same = variant is network and axis == _TERMINAL
            along = branch if same else OperatingBranch(variant, run, axis, pinned)
            nose = along.nose(window, fitted, weakest, label, branches)
            curves += nose.curves
            notes += nose.notes
    except (InputError, LimitError) as error:
        run.check()
        if relation is None:
            raise
        notes.append(str(error))  # the polynomials stand without an operating branch
    return Equivalent(
        method="trace" if relation is None else "exact",
        seed=run.seed,
        assurance=Assurance.NUMERICAL if relation is None else relation.assurance,
        notes=tuple(dict.fromkeys([*notes, *network.notes])),
        case=network.name,
        base_mva=float(network.base_mva),
        polynomial=None if relation is None else relation.active,
        reactive=None if relation is None else relation.reactive,
        params=names,
        at=at,
        voltage=voltage,
        p=p,
        q=q,
        collapse_voltage=collapse,
        zip=fits[0],
        exponential=fits[1],
        axis=axis.name,
        weakest=weakest,
        curves=tuple(curves),
        source=Source.of(whole),
    )


def _part_at(network: Network, bus: int, run: Run) -> Network:
    """Return what lies behind a bus, at its operating voltage, or at 1 if there is no solution."""
    buses_behind(network, bus)
    outcome = operating_point(network, run)
    voltage = abs(outcome.voltages[network.index[bus]]) if outcome.converged else 1.0
    part = part_behind(network, bus, exact(f"{voltage:.6g}", "V"))
    return part.replace(notes=(*outcome.notes, *part.notes)) if outcome.notes else part
