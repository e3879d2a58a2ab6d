"""`algpf boundary`."""

from typing import Annotated

from algpf.cli import curves
from algpf.cli.arguments import Option
from algpf.cli.common import LONG, AsJson, Case, Params, Plot, Settings, parse_settings, run_options
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    case: Case,
    params: Params = None,
    method: curves.Method = None,
    limits: curves.AllLimits = False,
    kinds: curves.SomeLimits = None,
    switch_pv: curves.SwitchPv = False,
    family: curves.FamilyFlag = None,
    ranges: curves.RangeFlags = None,
    points: Annotated[int, Option(metavar="N", help="Points on the traced curve.")] = 200,
    branches: curves.Branches = False,
    settings: Settings = None,
    as_json: AsJson = False,
    outputs: curves.Outputs = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    """Find the loadability boundary in the given parameters, or in lam.

    Example: algpf boundary two_bus --param V --param Pd2 --param Qd2
    """
    from algpf.studies.boundary.result import Boundary
    from algpf.studies.boundary.study import boundary

    curves.check_outputs(outputs, Boundary.FORMATS)
    result = boundary(
        case,
        params or (),
        method=method,
        limits=kinds or limits,
        switch_pv=switch_pv,
        family=curves.parse_family(family),
        ranges=curves.parse_ranges(ranges),
        points=points,
        branches=branches,
        set=parse_settings(settings),
        **options,
    )
    curves.report(result, as_json, outputs, plot)
