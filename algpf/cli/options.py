"""The options that commands share."""

from pathlib import Path

from algpf.cli.arguments import Option, each, named
from algpf.runtime.interface import MEANINGS


def ends(text: str) -> list[str]:
    """Split LO:HI, which may also be written LO,HI."""
    return text.replace(",", ":").split(":")


def bus_list(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def bus(text: str) -> int | str:
    """Read a bus's number, or the name that it has in a feeder."""
    return int(text) if text.isascii() and text.isdigit() and text == str(int(text)) else text


def method(text: str) -> Option:
    """Return --method with this help."""
    return Option("--method", "METHOD", text)


def ranges(text: str = "") -> Option:
    """Return --range with this help. Without any it is not shown, as the study refuses it."""
    return Option("--range", "NAME=LO:HI", text, gather=named(ends), keyword="ranges")


def files(formats: str = "") -> Option:
    """Return --output for a result that has these formats besides JSON."""
    text = f"Save the result{formats and f' (.json), {formats}'}. Repeats."
    return Option("--output", "FILE", text, Path, each, "files")


CASE = Option(
    "case",
    "CASE",
    "A file, a MATPOWER or PGLib name, or two_bus, chain3, mesh3, tree5, ring5 or three_phase.",
)
PARAMS = Option(
    "--param",
    "NAME",
    "A parameter to leave free: V, lam, Pd2, Qd2, Pg3, Vg3, r1_2, x1_2, ... Repeats.",
    gather=each,
    keyword="params",
)
SET = Option(
    "--set",
    "NAME=VALUE",
    "Change a value (p.u., MW, kW or Mvar) or a limit (Vmin, Vmax, loading, rating). Repeats.",
    gather=named(),
)
DEFINE = Option(
    "--define",
    "NAME=PARAM:RATE,...",
    "A new parameter, 0 in the case; each unit moves each PARAM by its RATE. Repeats.",
    gather=named(),
)
JSON = Option("--json", "", "Print the result as JSON.", keyword="as_json")
PLOT = Option("--plot", "FILE", "Draw the result as PNG, SVG or PDF.", Path)

EXACT = method("exact, the only one."), ranges()
FEEDER = (
    Option("--controls", "hold|follow", "Whether taps and switched shunts act; hold by default."),
    Option("--load-law", "keep|opendss", "A feeder's loads outside their vminpu and vmaxpu."),
    Option(
        "--hour", "H", "Take a feeder's loads and outputs from their shapes, at this hour.", float
    ),
)
EXPORT = (
    Option("--load-level", "LAM", "Write the network with its loads times this, and fit there."),
    Option("--raw-version", "33|35", "The version of a .raw file; 33 by default.", int),
)
FAMILY = Option(
    "--family",
    "NAME=A,B,C",
    "One curve for each value of a parameter.",
    gather=named(lambda text: text.split(",")),
)
CASE_OR_SYSTEM = CASE._replace(help=f"{CASE.help} Or a polynomial system in msolve's format (.ms).")
SWITCH_PV = Option("--switch-pv", "", "Turn a PV bus into PQ at a reactive limit, and go on.")
LIMITS = (
    Option("--limits", "", "Respect the case's voltage, generator and line limits."),
    Option(
        "--limit",
        "KIND",
        "Respect only voltage, reactive, active, line or, on a feeder, unbalance. Repeats.",
        gather=each,
        keyword="limits",
    ),
    SWITCH_PV,
)
OUTAGES = Option(
    "--outages",
    "LIST",
    "Contingencies: all, branches, generators, a list such as 1-2,gen3,4-5+4-6, or a .txt file.",
)
SHARE_SLACK = Option(
    "--share-slack", "RULE", "A distributed slack, shared by pmax, pg, equal, or BUS:FACTOR,..."
)
TRACE = method("trace, the only one.")
CURVES = (
    method("exact adds the polynomial, and trace leaves it out. By default it is added if quick."),
    ranges("The extent of the curves, or of a closed form, along a parameter. Repeats."),
    Option("--branches", "", "Add all other real branches to the nose curves."),
)


def _running(name: str, metavar: str, kind: type = str) -> Option:
    return Option(f"--{name.replace('_', '-')}", metavar, MEANINGS[name], kind, group="running")


LOCAL = (
    _running("seed", "N", int),
    _running("jobs", "N", int),
    _running("timeout", "SECONDS", float),
    _running("max_memory", "GB", float),
)
SPREAD = _running("checkpoint", "DIR", Path), _running("scheduler", "ADDRESS")
FORCE = _running("force", "")
LONG = (*LOCAL, *SPREAD, FORCE)
