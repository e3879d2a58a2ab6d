"""The command for dynamic models."""

from typing import Any

import algpf
from algpf.cli.arguments import Option, each, named
from algpf.cli.commands.command import command
from algpf.cli.options import (
    DEFINE,
    JSON,
    LONG,
    PARAMS,
    PLOT,
    SET,
    files,
    method,
    ranges,
)
from algpf.cli.output import Output
from algpf.runtime.errors import InputError


@command(
    Option("model", "MODEL", "A dynamic model in TOML, or with --dynamics a case."),
    Option("--dynamics", "FILE.dyr", "The machines of the case, as PSS/E dynamic data."),
    Option(
        "--leave-out",
        "MODEL",
        "Go without this model of the file, or without all `unknown` ones. Repeats.",
        gather=each,
    ),
    Option("--loads", "LAW", "impedance (the default with --dynamics), current, power or case."),
    Option("--shaft", "FORM", "torque (the default), or power: divided by the speed, as in PSS/E."),
    Option("--dispatch", "", "Solve the power flow again at each point; else set-points are held."),
    Option("--scale-generation", "", "With --dispatch, let lam multiply the generation too."),
    Option("--damping", "RATIO", "Also find where a mode has this damping ratio, such as 0.05."),
    PARAMS._replace(help="A parameter to leave free. Repeats."),
    ranges("The values to classify. Repeats."),
    Option(
        "--branch", "NAME=VALUE", "Follow the equilibrium nearest this. Repeats.", gather=named()
    ),
    method("hurwitz, eigenvector or numerical."),
    *(DEFINE, SET, JSON, files(), PLOT, *LONG),
)
def stability(output: Output, **arguments: Any) -> None:
    r"""Find where the equilibria of a dynamic model are stable.

    The file lists `states` and `parameters`, and has tables of `derivatives` and `values`; or it
    names a `case` and the `devices` on it. Without --param, the equilibria at the given values
    are tested, and the modes are listed.

    Example: printf 'states = ["x"]\nparameters = ["a"]\nderivatives.x = "a - x^2"' > fold.toml
             algpf stability fold.toml --param a
    """
    output.expect(algpf.Stability)
    if output.plot is not None and len(arguments.get("params", ())) > 2:
        raise InputError("--plot shows at most two parameters. Fix the others with --set.")
    output.emit(algpf.stability(**arguments))
