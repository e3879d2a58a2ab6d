"""`algpf equations`."""

import sys
from typing import Annotated

from algpf.cli.arguments import Option
from algpf.cli.common import AsJson, Case, Output, Params, Settings, emit, parse_settings, printable
from algpf.runtime.files import write_atomic

_WITHOUT_COMMENTS = ("msolve", "singular", "phcpack", "phc")


def command(
    case: Case,
    params: Params = None,
    form: Annotated[
        str,
        Option("--form", metavar="FORM", help="rectangular, conjugate or voltage-current."),
    ] = "rectangular",
    text_format: Annotated[
        str,
        Option(
            "--format", metavar="FORMAT", help="text, latex, sympy, msolve, singular or phcpack."
        ),
    ] = "text",
    settings: Settings = None,
    as_json: AsJson = False,
    output: Output = None,
) -> None:
    """Write the exact power flow equations, for reading or for another program.

    --output saves what is printed, or JSON if the name ends in .json.

    Example: algpf equations two_bus --param V --param Pd2 --param Qd2
    """
    from algpf.studies.equations.study import equations

    values = parse_settings(settings)
    result = equations(case, params or (), form=form, format=text_format, set=values)
    if output is None or as_json or output.suffix.lower() == ".json":
        emit(result, as_json, output)
    else:
        write_atomic(output, result.text)
        emit(result)
        print(printable(f"Saved the equations to {output}."), file=sys.stderr)
    if text_format.lower() in _WITHOUT_COMMENTS and not as_json:
        for note in result.notes:
            print(printable(f"Note: {note}"), file=sys.stderr)
