"""`algpf margin`."""

from typing import Annotated

from algpf.cli import curves
from algpf.cli.arguments import Option
from algpf.cli.common import LONG, AsJson, Case, Plot, Settings, parse_settings, run_options
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    case: Case,
    direction: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=RATE",
            help="Move only this parameter, by RATE p.u. for each unit of lam. Repeats.",
        ),
    ] = None,
    scale_generation: Annotated[
        bool, Option("--scale-generation", help="Let lam multiply active generation too.")
    ] = False,
    limits: curves.AllLimits = False,
    kinds: curves.SomeLimits = None,
    switch_pv: curves.SwitchPv = False,
    branches: curves.Branches = False,
    global_bound: Annotated[
        bool,
        Option("--global-bound", help="Also bound lam on every branch, by a relaxation."),
    ] = False,
    method: curves.Method = None,
    settings: Settings = None,
    as_json: AsJson = False,
    outputs: curves.Outputs = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    """Find how far the load can grow before the voltage collapses or a limit binds.

    Example: algpf margin mesh3
    """
    from algpf.studies.margin.result import Margin
    from algpf.studies.margin.study import margin

    curves.check_outputs(outputs, Margin.FORMATS)
    result = margin(
        case,
        direction=curves.assignments("--direction", direction, "Pd2=1"),
        scale_generation=scale_generation,
        limits=kinds or limits,
        switch_pv=switch_pv,
        branches=branches,
        global_bound=global_bound,
        method=method,
        set=parse_settings(settings),
        **options,
    )
    curves.report(result, as_json, outputs, plot)
