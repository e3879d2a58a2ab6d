"""The `opf` command."""

from pathlib import Path
from typing import Annotated

from algpf.cli.arguments import Option
from algpf.cli.common import (
    LOCAL,
    AsJson,
    Case,
    Output,
    Settings,
    emit,
    parse_settings,
    run_options,
)
from algpf.runtime.run import RunOptions


@run_options(*LOCAL, "force")
def command(
    case: Case,
    order: Annotated[
        int | None,
        Option(metavar="K", help="One order for all buses. By default each is raised as needed."),
    ] = None,
    hierarchy: Annotated[str, Option(metavar="NAME", help="real, complex or mixed.")] = "real",
    gap: Annotated[
        float, Option(metavar="FRACTION", help="Stop raising orders at this relative gap.")
    ] = 1e-5,
    sphere: Annotated[
        bool, Option("--sphere", help="Add the sphere constraint to the complex hierarchy.")
    ] = False,
    dense: Annotated[bool, Option("--dense", help="Do not use chordal sparsity.")] = False,
    merge: Annotated[
        str | None,
        Option(metavar="Z", help="Join buses across lines of less impedance, in per unit."),
    ] = None,
    solver: Annotated[
        str | None, Option(metavar="NAME", help="clarabel or schur. By default, by size.")
    ] = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write the last relaxation in SDPA format.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    output: Output = None,
    *,
    options: RunOptions,
) -> None:
    """Find the globally optimal power flow, with a proved lower bound on its cost.

    Example: algpf opf mesh3
    """
    from algpf.studies.opf.study import opf

    result = opf(
        case,
        order=order,
        hierarchy=hierarchy,
        gap=gap,
        sphere=sphere,
        dense=dense,
        merge=merge,
        solver=solver,
        export=export,
        set=parse_settings(settings),
        **options,
    )
    emit(result, as_json, output)
