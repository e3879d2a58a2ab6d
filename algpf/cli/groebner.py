"""`algpf groebner`: a reduced basis of any polynomial system."""

from typing import Annotated

from algpf.cli.arguments import Argument, Option
from algpf.cli.common import LOCAL, AsJson, Output, emit, run_options
from algpf.runtime.run import RunOptions


@run_options(*LOCAL, "checkpoint", "scheduler")
def command(
    file: Annotated[str, Argument(metavar="FILE", help="A system in msolve's format.")],
    order: Annotated[
        str,
        Option(
            "--order", metavar="ORDER", help="lex, grlex, grevlex, or blocks as in grevlex:2,lex:3."
        ),
    ] = "grevlex",
    eliminate: Annotated[
        list[str] | None,
        Option("--eliminate", metavar="NAME", help="A variable to eliminate. Repeats."),
    ] = None,
    modulus: Annotated[
        int | None,
        Option("--modulus", metavar="PRIME", help="Take a rational system modulo a prime."),
    ] = None,
    method: Annotated[
        str,
        Option("--method", metavar="METHOD", help="auto, f4 or buchberger."),
    ] = "auto",
    strategy: Annotated[
        str,
        Option(
            "--strategy",
            metavar="NAME",
            help="How to eliminate: auto, natural, treewidth or chordal.",
        ),
    ] = "auto",
    verify: Annotated[
        bool, Option("--verify", help="Prove the result in exact arithmetic.")
    ] = False,
    as_json: AsJson = False,
    output: Output = None,
    *,
    options: RunOptions,
) -> None:
    """Compute the reduced Gröbner basis of a polynomial system.

    FILE has the variables on its first line, the characteristic (0 or a prime) on its second,
    and then polynomials between commas. `algpf equations CASE --format msolve` writes one.

    Example: algpf equations two_bus --format msolve --output system.ms
             algpf groebner system.ms --order lex
    """
    from algpf.studies.groebner.study import groebner

    result = groebner(
        file,
        order=order,
        modulus=modulus,
        eliminate=eliminate or (),
        method=method,
        strategy=strategy,
        verify=verify,
        **options,
    )
    emit(result, as_json, output)
