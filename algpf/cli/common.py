"""The arguments, options and output that commands share."""

import functools
import inspect
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, cast

from algpf._kernels._core import watch_limits
from algpf.cli.arguments import Argument, Option
from algpf.cli.progress import BAR
from algpf.runtime.errors import InputError
from algpf.runtime.files import require_writable, write_atomic
from algpf.runtime.result import Result
from algpf.runtime.run import RunOptions
from algpf.studies.common.drawing import format_of


def _output_file(path: Path | None) -> Path | None:
    if path is not None:
        require_writable(path)
    return path


def _plot_file(path: Path | None) -> Path | None:
    if path is not None:
        format_of(path)
    return _output_file(path)


Case = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A file, a built-in case (two_bus, chain3, mesh3, tree5, ring5), "
        "or a MATPOWER or PGLib name.",
    ),
]
Params = Annotated[
    list[str] | None,
    Option(
        "--param",
        metavar="NAME",
        help="A parameter to leave free: V, lam, Pd2, Qd2, Pg3, Vg3, r1_2, x1_2, ... Repeats.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a value, in per unit. Repeats."),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Output = Annotated[
    Path | None,
    Option("--output", metavar="FILE", help="Save the result.", callback=_output_file),
]
Plot = Annotated[
    Path | None,
    Option(
        "--plot", metavar="FILE", help="Draw the result as PNG, SVG or PDF.", callback=_plot_file
    ),
]

_RUN_OPTIONS: dict[str, tuple[Any, Any, str | None, str]] = {
    "seed": (int, 0, "N", "Seed of every random choice."),
    "jobs": (int | None, None, "N", "Threads to use; all cores by default."),
    "timeout": (float | None, None, "SECONDS", "Stop after this long."),
    "max_memory": (float | None, None, "GB", "Stop at this much memory."),
    "checkpoint": (Path | None, None, "DIR", "Keep finished work here, and resume from it."),
    "scheduler": (str | None, None, "ADDRESS", "Spread the work over this Dask cluster."),
    "force": (bool, False, None, "Start a job even if it looks too large."),
}
LOCAL = ("seed", "jobs", "timeout", "max_memory")
LONG = (*LOCAL, "checkpoint", "scheduler", "force")


def run_options(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags of `Run`. It gets their values as `options: RunOptions`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_options(**arguments: Any) -> None:
            options = cast(RunOptions, {name: arguments.pop(name) for name in names})
            options["progress"] = BAR
            watch_limits(options.get("timeout") or 0.0, (options.get("max_memory") or 0.0) * 1e9)
            command(**arguments, options=options)

        own = inspect.signature(command, eval_str=True).parameters
        parameters = [own[name] for name in own if name != "options"] + list(map(_flag, names))
        with_options.__dict__["__signature__"] = inspect.Signature(parameters)
        return with_options

    return decorate


def _flag(name: str) -> inspect.Parameter:
    kind, default, metavar, text = _RUN_OPTIONS[name]
    flag = "--" + name.replace("_", "-")
    option = Option(flag, metavar=metavar, help=text, group="running")
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    """Split each NAME=VALUE of `--set`."""
    values = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write NAME=VALUE, as in --set Pd2=0.4.")
        values[name.strip()] = value.strip()
    return values


def printable(text: str) -> str:
    """Return text in which a user's names cannot act as terminal control codes."""
    if text.replace("\n", "").isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def emit(
    result: Result, as_json: bool = False, output: Path | None = None, plot: Path | None = None
) -> None:
    """Save, print and draw a result, in the order that loses least if a step fails."""
    BAR.close()
    watch_limits(0.0, 0.0)
    if output is not None:
        write_atomic(output, json.dumps(result.to_dict()) + "\n")
    for line in [json.dumps(result.to_dict())] if as_json else map(printable, result.report()):
        print(line)
    sys.stdout.flush()
    if output is not None:
        print(printable(f"Saved the result to {output}."), file=sys.stderr)
    if plot is not None:
        cast(Any, result).plot(plot)
        print(printable(f"Saved the figure to {plot}."), file=sys.stderr)
