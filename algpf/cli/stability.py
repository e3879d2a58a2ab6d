"""`algpf stability`: small-signal stability boundaries of a dynamic model."""

from typing import Annotated

from algpf.cli.arguments import Argument, Option
from algpf.cli.common import LONG, AsJson, Output, Plot, Settings, emit, parse_settings, run_options
from algpf.runtime.errors import InputError
from algpf.runtime.run import RunOptions


@run_options(*LONG)
def command(
    model: Annotated[str, Argument(metavar="MODEL.toml", help="A dynamic model.")],
    params: Annotated[
        list[str] | None,
        Option("--param", metavar="NAME", help="A parameter to leave free. Repeats."),
    ] = None,
    settings: Settings = None,
    ranges: Annotated[
        list[str] | None,
        Option("--range", metavar="NAME=LOW:HIGH", help="The values to classify. Repeats."),
    ] = None,
    branch: Annotated[
        list[str] | None,
        Option(
            "--branch", metavar="NAME=VALUE", help="Follow the equilibrium nearest this. Repeats."
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option("--method", metavar="METHOD", help="hurwitz, eigenvector or numerical."),
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
    plot: Plot = None,
    *,
    options: RunOptions,
) -> None:
    r"""Find where the equilibria of a dynamic model are stable.

    The file lists `states` and `parameters`, and has tables of `derivatives` and `values`; or it
    names a `case` and the `devices` on it. Without --param, the equilibria at the given values
    are tested.

    Example: printf 'states = ["x"]\nparameters = ["a"]\nderivatives.x = "a - x^2"' > fold.toml
             algpf stability fold.toml --param a
    """
    from algpf.studies.stability.study import stability

    if plot is not None and len(params or ()) > 2:
        raise InputError("--plot shows at most two parameters. Fix the others with --set.")
    intervals = _pairs(ranges, "--range", "NAME=LOW:HIGH")
    result = stability(
        model,
        params or (),
        set=parse_settings(settings),
        range={name: text.split(":") for name, text in intervals.items()},
        branch=_pairs(branch, "--branch", "NAME=VALUE"),
        method=method,
        **options,
    )
    emit(result, as_json, output, plot)


def _pairs(items: list[str] | None, flag: str, form: str) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise InputError(f"{flag} {item}: write {form}.")
    return parse_settings(items)
