"""`algpf solve`."""

from typing import Annotated

from algpf.cli.arguments import Option
from algpf.cli.common import (
    LONG,
    AsJson,
    Case,
    Output,
    Plot,
    Settings,
    emit,
    parse_settings,
    run_options,
)
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    case: Case,
    method: Annotated[
        str | None,
        Option(
            "--method",
            metavar="METHOD",
            help="exact, homotopy, radial, moment or newton; chosen for you by default.",
        ),
    ] = None,
    settings: Settings = None,
    min_voltage: Annotated[
        float | None,
        Option(metavar="PU", help="Radial method: seek only solutions above this voltage."),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            metavar="SYSTEM",
            help="Homotopy: total-degree, two-homogeneous, polyhedral or parameter.",
        ),
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    """Find all real solutions of the power flow.

    Example: algpf solve mesh3
    """
    from algpf.studies.solve.study import solve

    values = parse_settings(settings)
    result = solve(case, method=method, set=values, min_voltage=min_voltage, start=start, **options)
    emit(result, as_json, output, plot)
