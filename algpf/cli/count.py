"""`algpf count`."""

from typing import Annotated

from algpf.cli.arguments import Argument, Option
from algpf.cli.common import LOCAL, AsJson, Output, Settings, emit, parse_settings, run_options
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import LimitError
from algpf.runtime.run import RunOptions


@run_options(*LOCAL, "force")
def command(
    case: Annotated[
        str | None,
        Argument(metavar="[CASE]", help="A file, a built-in case, or a MATPOWER or PGLib name."),
    ] = None,
    graph: Annotated[
        str | None,
        Option(
            "--graph",
            metavar="GRAPH",
            help="Instead of a case: a graph6 string, or path:N, cycle:N, star:N, complete:N, "
            "wheel:N (N buses), ladder:N (N rungs) or grid:RxC.",
        ),
    ] = None,
    bus_type: Annotated[
        str | None,
        Option(metavar="pq|pv", help="Give every bus but the slack this type."),
    ] = None,
    only: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Compute just this, even if it is costly: bezout, rectangular, binomial, "
            "multihomogeneous, blocks, cliques, adjacency, kuramoto, bkk or actual. Repeats.",
        ),
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    output: Output = None,
    *,
    options: RunOptions,
) -> None:
    """Bound the number of solutions of a case or a graph.

    Example: algpf count --graph cycle:5
    """
    from algpf.studies.count.study import count

    values = parse_settings(settings)
    result = count(case, graph=graph, bus_type=bus_type, only=only, set=values, **options)
    emit(result, as_json, output)
    if result.assurance is Assurance.PARTIAL:
        missing = [name for name, standing in result.standing.items() if standing == "left out"]
        raise LimitError(f"A limit was reached. Left out: {', '.join(missing)}.")
