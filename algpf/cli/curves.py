"""The options and output that `equivalent`, `boundary` and `margin` share."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from algpf.cli.arguments import Option
from algpf.cli.common import emit
from algpf.runtime.errors import InputError
from algpf.runtime.files import require_writable
from algpf.runtime.text import printable

if TYPE_CHECKING:
    from algpf.studies.common.reports import Report

Method = Annotated[
    str | None,
    Option(
        "--method",
        metavar="METHOD",
        help="exact adds the polynomial, and trace leaves it out. By default it is added if quick.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "--output",
        metavar="FILE",
        help="Save the result (.json), its curves (.csv) or its formulas (.tex, .txt). Repeats.",
    ),
]
FamilyFlag = Annotated[
    str | None,
    Option("--family", metavar="NAME=A,B,C", help="One curve for each value of a parameter."),
]
RangeFlags = Annotated[
    list[str] | None,
    Option("--range", metavar="NAME=LO:HI", help="The extent of an axis. Repeats."),
]
Branches = Annotated[
    bool, Option("--branches", help="Add all other real branches to the nose curves.")
]
AllLimits = Annotated[
    bool, Option("--limits", help="Respect the case's voltage, generator and line limits.")
]
SomeLimits = Annotated[
    list[str] | None,
    Option(
        "--limit", metavar="KIND", help="Respect only voltage, reactive, active or line. Repeats."
    ),
]
SwitchPv = Annotated[
    bool, Option("--switch-pv", help="Turn a PV bus into PQ at a reactive limit, and go on.")
]


def assignments(flag: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    """Split each NAME=VALUE of a flag."""
    values = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{flag} {text}: write it as in {flag} {example}.")
        if name in values:
            raise InputError(f"{flag} {name} is given twice.")
        values[name] = value
    return values


def parse_family(text: str | None) -> dict[str, list[str]]:
    """Split NAME=A,B,C."""
    given = assignments("--family", None if text is None else [text], "V=0.9,1,1.1")
    return {name: values.split(",") for name, values in given.items()}


def parse_ranges(texts: Sequence[str] | None) -> dict[str, list[str]]:
    """Split each NAME=LO:HI."""
    given = assignments("--range", texts, "Pd2=0:1.5")
    return {name: ends.replace(",", ":").split(":") for name, ends in given.items()}


def check_outputs(paths: Sequence[Path] | None, formats: Sequence[str]) -> list[str]:
    """Refuse, before any work, a file that cannot be written. Return the formats asked for."""
    from algpf.studies.common.reports import format_for

    for path in paths or ():
        require_writable(path)
    return [format_for(path, formats) for path in paths or ()]


def report(
    result: "Report", as_json: bool, outputs: Sequence[Path] | None, plot: Path | None
) -> None:
    """Save, print and draw a result, and say where a long polynomial is to be found."""
    from algpf.studies.common.reports import format_for, is_short

    saved, failure = [], None
    for path in outputs or ():
        try:
            result.save(path)
            saved.append(path)
        except InputError as error:  # the other files and the report are still worth having
            failure = InputError(f"{path} was not written. {error}")
    emit(result, as_json, None, plot)
    for path in saved:
        print(f"Saved {printable(str(path))}.", file=sys.stderr)
    if not as_json and not all(map(is_short, result.polynomials().values())):
        holders = [path for path in saved if format_for(path, result.FORMATS) in (".json", ".txt")]
        if holders:
            print(f"The full polynomials are in {printable(str(holders[0]))}.")
        else:
            print("To save the full polynomials, add --output FILE.json or --output FILE.txt.")
    if failure is not None:
        raise failure
