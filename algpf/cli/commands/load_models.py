"""The commands that make load models and put them to use."""

from pathlib import Path
from typing import Any, NamedTuple

import algpf
from algpf.cli.arguments import Option, each
from algpf.cli.commands.command import command
from algpf.cli.options import (
    CASE,
    CURVES,
    DEFINE,
    EXPORT,
    FAMILY,
    FEEDER,
    JSON,
    LOCAL,
    LONG,
    PARAMS,
    PLOT,
    SET,
    SWITCH_PV,
    TRACE,
    bus,
    bus_list,
    files,
    method,
    ranges,
)
from algpf.cli.output import Output, remark, tell
from algpf.runtime.errors import InputError

_PANDAPOWER = Option("--pandapower", "FILE.json", "Save the reduced network for pandapower.", Path)
_CASES = {".m", ".raw"}


class _Place(NamedTuple):
    """Where --attach puts a model: a case as it was named, that network, and a bus."""

    case: str
    parent: Any
    bus: int


@command(
    CASE,
    PARAMS,
    Option("--at", "BUS", "Reduce only the part behind this bus. Repeats.", bus, each),
    Option("--below", "KV", "Reduce every feeder below this voltage level."),
    Option("--ties", "A,B,...", "Reduce the area behind these buses together.", bus_list),
    Option("--closed-form", "", "Fit a formula in V, lam and each --param, up to the collapse."),
    Option(
        "--tolerance", "E", "Its largest error, as a share of the load; 1e-4 unless controls act."
    ),
    Option("--zip", "LO HI", "Fit ZIP and exponential models over this V.", float),
    Option("--switch-pv", "", "Let the generators inside switch to PQ at their reactive limits."),
    *(*CURVES, FAMILY, *FEEDER, DEFINE, SET, JSON),
    files(
        "its curves (.csv), its formulas (.tex, .txt), the fits as functions (.py), the reduced "
        "network (.m, .raw), an OpenDSS load (.dss) or a recovering load (.toml)"
    ),
    *(_PANDAPOWER, *EXPORT),
    Option(
        "--attach",
        "CASE:BUS",
        "Make a .m, .raw or .toml file this other network, with the model at a bus.",
    ),
    *(PLOT, *LONG),
)
def equivalent(output: Output, attach: str | None = None, **arguments: Any) -> None:
    """Reduce a network to the load it presents, as a function of V or of the given parameters.

    Example: algpf equivalent two_bus --param V --param Pd2 --param Qd2
             algpf equivalent tree5 --at 2 --closed-form --output reduced.m
    """
    if len(buses := list(dict.fromkeys(arguments.get("at", ())))) == 1:
        arguments["at"] = buses[0]
    kind: type[algpf.Result] = algpf.Equivalent
    if "ties" in arguments:
        kind = algpf.Area
        if output.plot is not None:
            raise InputError("--ties gives polynomials, and no figure.")
    elif len(buses) > 1 or "below" in arguments:
        kind = algpf.Reduction
    formats = {*output.expect(kind)}
    writing = _writing(arguments, formats)
    if not {"zip", "closed_form", "ties"} & {*arguments} and {".py", ".dss", *_CASES} & formats:
        raise InputError(
            "A .py, .dss, .m or .raw file holds a fitted model. Ask for one with --zip LO HI or "
            "--closed-form."
        )
    if ".toml" in formats and (attach is None or not {"zip", "closed_form"} & {*arguments}):
        raise InputError("A .toml file needs --attach CASE:BUS, and --zip LO HI or --closed-form.")
    if attach is not None:
        if kind is not algpf.Equivalent or not {".toml", *_CASES} & formats:
            raise InputError(
                "--attach takes the model of one feeder, and needs --output FILE.m, FILE.raw or "
                "FILE.toml."
            )
        place = _place(attach)
        _emit(output, algpf.equivalent(**arguments), writing, place)
    elif not {"at", "below", "ties"} & {*arguments} and _CASES & formats:
        raise InputError(
            "A .m or .raw file holds a network with the model in it. Name the part to replace "
            "with --at, or another network with --attach."
        )
    else:
        _emit(output, algpf.equivalent(**arguments), writing)
    if pandapower := arguments.get("pandapower"):
        remark(f"Saved the reduced network to {pandapower}.")


@command(
    CASE,
    Option("table", "TABLE.csv", "The columns bus, feeder and mw.", Path),
    Option("--tolerance", "E", "The largest error of each fit, as a share of its feeder's load."),
    ranges("The range of V or lam in which to fit the feeders. Repeats."),
    SWITCH_PV._replace(help="Fit the feeders with the reactive limits of their generators."),
    *(TRACE, *FEEDER, SET, JSON),
    files("its table (.csv), the network (.m, .raw) or its models as OpenDSS loads (.dss)"),
    *(_PANDAPOWER, *EXPORT, *LOCAL),
)
def attach(output: Output, **arguments: Any) -> None:
    r"""Turn loads of a grid into scaled copies of feeders, each of which is fitted once.

    Each row of the table names a bus, a feeder, and the MW of the bus's load that the feeder's
    copies replace; an empty mw is all of it. A feeder is a case or a saved model, by a path
    relative to the table.

    Example: printf 'bus,feeder,mw\n5,tree5,40\n7,tree5,\n' > feeders.csv
             algpf attach case9 feeders.csv --output joint.m
    """
    writing = _writing(arguments, {*output.expect(algpf.Attachment)})
    _emit(output, algpf.attach(**arguments), writing)
    if pandapower := arguments.get("pandapower"):
        remark(f"Saved the network to {pandapower}.")


@command(
    Option("model", "MODEL.json", "A load model that `equivalent --output` saved.", Path),
    Option("table", "TABLE.csv", "A row for each hour, with the columns V, lam and others.", Path),
    *(method("formula, the only one."), ranges(), JSON, files("or the table with P and Q (.csv)")),
)
def evaluate(output: Output, **arguments: Any) -> None:
    r"""Give a load model's P and Q at each row of a table, such as the hours of a year.

    Example: algpf equivalent tree5 --closed-form --output model.json
             printf 'hour,V,lam\n3,1.02,0.4\n18,0.97,1.2\n' > day.csv
             algpf evaluate model.json day.csv --output powers.csv
    """
    output.expect(algpf.Evaluation)
    output.emit(algpf.evaluate(**arguments))


def _writing(arguments: dict[str, Any], formats: set[str]) -> dict[str, Any]:
    """Take out the options of written networks, and refuse those that no file would use."""
    from algpf.grid.formats.writers import format_of

    found = {name: arguments.pop(name, None) for name in ("load_level", "raw_version")}
    if found["load_level"] is not None and not {".dss", *_CASES} & formats:
        raise InputError("--load-level needs --output FILE.m, FILE.raw or FILE.dss.")
    if found["raw_version"] is not None and ".raw" not in formats:
        raise InputError("--raw-version needs --output FILE.raw.")
    format_of("case.raw", found["raw_version"])
    return found


def _emit(
    output: Output, result: Any, writing: dict[str, Any], place: _Place | None = None
) -> None:
    """Save and print a result. With a `place`, its files of networks hold that other case."""

    def save(path: Path) -> None:
        suffix = result.format_for(path)
        options = dict(writing) if suffix in result.NETWORKS else {}
        if suffix != ".raw":
            options.pop("raw_version", None)
        if place is not None and suffix in _CASES:
            notes.extend(algpf.convert(result.attached(place.parent, place.bus), path, **options))
        elif place is not None and suffix == ".toml":
            load = result.recovering_load(place.parent, place.bus)
            load.save(path, place.case)
            notes.extend(load.notes)
        else:
            notes.extend(result.save(path, **options))

    notes: list[str] = []
    try:
        output.emit(result, save)
    finally:
        tell(dict.fromkeys(notes))


def _place(given: str) -> _Place:
    case, _, place = given.rpartition(":")
    if not case or not isinstance(number := bus(place), int):
        raise InputError(f"--attach {given}: write CASE:BUS, as in case9:5.")
    parent = algpf.load(case)
    return _Place(case, parent, parent.bus(number).id)
