"""The command for the optimal power flow."""

from pathlib import Path
from typing import Any

import algpf
from algpf.cli.arguments import Option
from algpf.cli.commands.command import command
from algpf.cli.options import (
    CASE,
    JSON,
    LONG,
    SET,
    files,
    method,
    ranges,
)
from algpf.cli.output import Output


@command(
    CASE,
    Option("--order", "K", "One order for all buses. By default each is raised as needed.", int),
    Option("--hierarchy", "NAME", "real, complex or mixed."),
    Option("--gap", "FRACTION", "Stop the search at this relative gap.", float),
    Option("--tighten", "", "Tighten bounds with --order too, as the default search does."),
    Option("--sphere", "", "Add the sphere constraint to the complex hierarchy."),
    Option("--dense", "", "Do not use chordal sparsity."),
    Option("--merge", "Z", "Join buses across lines of less impedance, in per unit."),
    Option("--solver", "NAME", "clarabel or schur. By default, by size."),
    Option("--export", "FILE", "Write the last relaxation in SDPA format.", Path),
    method("moment, the only one."),
    *(ranges(), SET, JSON, files(), *LONG),
)
def opf(output: Output, **arguments: Any) -> None:
    """Find the globally optimal power flow, with a proved lower bound on its cost.

    Example: algpf opf mesh3
    """
    output.expect(algpf.OptimalPowerFlow)
    output.emit(algpf.opf(**arguments))
