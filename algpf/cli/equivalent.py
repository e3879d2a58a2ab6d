"""`algpf equivalent`."""

from pathlib import Path
from typing import Annotated

from algpf.cli import curves
from algpf.cli.arguments import Option
from algpf.cli.common import LONG, AsJson, Case, Params, Plot, Settings, parse_settings, run_options
from algpf.runtime.errors import InputError
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    case: Case,
    params: Params = None,
    at: Annotated[
        int | None, Option(metavar="BUS", help="Reduce only the part behind this bus.")
    ] = None,
    fit: Annotated[
        tuple[float, float] | None,
        Option("--zip", metavar="LO HI", help="Fit ZIP and exponential models over this V."),
    ] = None,
    method: curves.Method = None,
    family: curves.FamilyFlag = None,
    ranges: curves.RangeFlags = None,
    branches: curves.Branches = False,
    settings: Settings = None,
    as_json: AsJson = False,
    outputs: Annotated[
        list[Path] | None,
        Option(
            "--output",
            metavar="FILE",
            help="Save the result (.json), its curves (.csv), its formulas (.tex, .txt), the fits "
            "as functions (.py) or the reduced network (.m). Repeats.",
        ),
    ] = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    """Reduce a network to the load it presents, as a function of V or of the given parameters.

    Example: algpf equivalent two_bus --param V --param Pd2 --param Qd2
    """
    from algpf.studies.equivalent.result import Equivalent
    from algpf.studies.equivalent.study import equivalent

    formats = curves.check_outputs(outputs, Equivalent.FORMATS)
    if fit is None and {".py", ".m"} & set(formats):
        raise InputError("A .py or .m file holds a fitted model. Ask for one with --zip LO HI.")
    if at is None and ".m" in formats:
        raise InputError("A .m file holds the network with one part replaced. Name it with --at.")
    result = equivalent(
        case,
        params or (),
        at=at,
        zip=fit,
        method=method,
        family=curves.parse_family(family),
        ranges=curves.parse_ranges(ranges),
        branches=branches,
        set=parse_settings(settings),
        **options,
    )
    curves.report(result, as_json, outputs, plot)
