"""The commands that show or write a case."""

from pathlib import Path
from typing import Any

import algpf
from algpf.cli.arguments import Option
from algpf.cli.commands.command import command
from algpf.cli.options import (
    CASE,
    DEFINE,
    EXACT,
    EXPORT,
    FEEDER,
    JSON,
    PARAMS,
    SET,
    files,
)
from algpf.cli.output import Output, remark, tell
from algpf.runtime.errors import InputError
from algpf.runtime.files import write_atomic

*_, _HOUR = FEEDER
_WITHOUT_COMMENTS = ("msolve", "singular", "phcpack", "phc")


@command(CASE, *EXACT, SET, _HOUR, JSON, files())
def info(output: Output, **arguments: Any) -> None:
    """Show what was read from a case, and anything that was left out.

    Example: algpf info ring5
    """
    output.expect(algpf.Info)
    output.emit(algpf.info(**arguments))


@command(
    CASE,
    PARAMS,
    Option("--form", "FORM", "rectangular, conjugate or voltage-current."),
    Option(
        "--format",
        "FORMAT",
        "text, latex, sympy, msolve, singular, phcpack, julia, macaulay2 or bertini.",
    ),
    *(*EXACT, DEFINE, SET, JSON, files()),
)
def equations(output: Output, **arguments: Any) -> None:
    """Write the exact power flow equations, for reading or for another program.

    --output saves what is printed, or JSON if the name ends in .json.

    Example: algpf equations two_bus --param V --param Pd2 --param Qd2
    """

    def save(path: Path) -> None:
        if output.as_json or path.suffix.lower() == ".json":
            result.save(path)
        else:
            write_atomic(path, result.text)

    output.expect(algpf.Equations)
    result = algpf.equations(**arguments)
    if arguments.get("format", "").lower() in _WITHOUT_COMMENTS and not output.as_json:
        tell(result.notes)
    output.emit(result, save)


@command(
    CASE,
    Option("target", "FILE", "The case to write: .m, .raw, .json for pandapower, or .dss.", Path),
    *(*EXPORT, SET),
)
def convert(_: Output, case: str, target: Path, **arguments: Any) -> None:
    """Write any case for MATPOWER, PSS/E or pandapower, or its load models for OpenDSS.

    Example: algpf convert mesh3 heavy.m --set lam=2
             algpf convert mesh3 mesh3.raw --raw-version 35
    """
    from algpf.grid.formats.names import find_case
    from algpf.grid.formats.writers import format_of

    format_of(target, arguments.get("raw_version"))
    network = algpf.load(case, set=arguments.pop("set", None))
    if target.exists() and target.samefile(find_case(case)):
        raise InputError(
            f"{target} is the case itself, whose comments would be lost. Name another."
        )
    tell([*network.notes, *algpf.convert(network, target, **arguments)])
    remark(f"Saved {len(network.all_buses)} buses to {target}.")
