"""`algpf sweep`."""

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
from algpf.runtime.errors import InputError
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    case: Case,
    params: Annotated[
        list[str] | None,
        Option(
            "--param",
            metavar="NAME=LOW:HIGH",
            help="A parameter and its range, in per unit, as in Pd2=0:1.5. Repeats.",
        ),
    ] = None,
    points: Annotated[
        int | None,
        Option(metavar="N", help="Values of each parameter on the grid; 21 by default."),
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="Take this many random points, not a grid.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    output: Output = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    """Count the real solutions over a range of parameters.

    Example: algpf sweep mesh3 --param lam=0.1:6
    """
    from algpf.studies.sweep.study import sweep

    ranges, values = _parse_ranges(params or []), parse_settings(settings)
    result = sweep(case, ranges, points=points, samples=samples, set=values, **options)
    emit(result, as_json, output, plot)


def _parse_ranges(params: list[str]) -> dict[str, tuple[str, str]]:
    ranges = {}
    for text in params:
        name, _, ends = (part.strip() for part in text.partition("="))
        if ends.count(":") != 1:
            raise InputError(f"--param {text}: write NAME=LOW:HIGH, as in --param Pd2=0:1.5.")
        if name in ranges:
            raise InputError(f"parameter {name} is given twice.")
        low, _, high = ends.partition(":")
        ranges[name] = low, high
    return ranges
