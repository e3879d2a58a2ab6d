"""Each command: its options, its help, and the public function that it passes them to.

`algpf` loads a function when it is first used, so a command pays only for its own engines.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import algpf
from algpf.cli.arguments import Option, each, named
from algpf.cli.options import (
    CASE,
    CURVES,
    DEFINE,
    FAMILY,
    FORCE,
    JSON,
    LIMITS,
    LOCAL,
    LONG,
    PARAMS,
    PLOT,
    SET,
    SPREAD,
    bus_list,
    ends,
    files,
    method,
    ranges,
)
from algpf.cli.output import Output, remark
from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError, LimitError
from algpf.runtime.files import write_atomic

Action = Callable[..., None]

COMMANDS: dict[str, tuple[Action, tuple[Option, ...]]] = {}

_EXACT = method("exact, the only one."), ranges()
_CURVE_FILES = files("its curves (.csv) or its formulas (.tex, .txt)")
_WITHOUT_COMMENTS = ("msolve", "singular", "phcpack", "phc")


def command(*options: Option) -> Callable[[Action], Action]:
    """Register a function, which gets an `Output` and the other options that were given."""

    def register(action: Action) -> Action:
        COMMANDS[action.__name__] = action, options
        return action

    return register


@command(CASE, *_EXACT, SET, JSON, files())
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
    Option("--format", "FORMAT", "text, latex, sympy, msolve, singular or phcpack."),
    *(*_EXACT, DEFINE, SET, JSON, files()),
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
        for note in result.notes:
            remark(f"Note: {note}")
    output.emit(result, save)


@command(CASE, Option("target", "FILE.m", "The MATPOWER case to write.", Path), SET)
def convert(_: Output, case: str, target: Path, **arguments: Any) -> None:
    """Write any case that algpf reads as a MATPOWER .m file.

    Example: algpf convert mesh3 heavy.m --set lam=2
    """
    from algpf.grid.formats.matpower_writer import writing_notes
    from algpf.grid.formats.names import find_case

    network = algpf.load(case, **arguments)
    if target.exists() and target.samefile(find_case(case)):
        raise InputError(
            f"{target} is the case itself, whose comments would be lost. Name another."
        )
    network.save(target)
    for note in (*network.notes, *writing_notes(network)):
        remark(f"Note: {note}")
    remark(f"Saved {len(network.all_buses)} buses to {target}.")


@command(
    CASE,
    PARAMS,
    Option("--at", "BUS", "Reduce only the part behind this bus. Repeats.", int, each),
    Option("--below", "KV", "Reduce every feeder below this voltage level."),
    Option("--ties", "A,B[,C]", "Reduce the area behind these buses together.", bus_list),
    Option("--closed-form", "", "Fit a formula in V, lam and each --param, up to the collapse."),
    Option("--tolerance", "E", "Its largest error, as a share of the base load; 1e-4 by default."),
    Option("--zip", "LO HI", "Fit ZIP and exponential models over this V.", float),
    *(*CURVES, FAMILY, DEFINE, SET, JSON),
    files(
        "its curves (.csv), its formulas (.tex, .txt), the fits as functions (.py) "
        "or the reduced network (.m)"
    ),
    Option("--pandapower", "FILE.json", "Save the reduced network for pandapower.", Path),
    *(PLOT, *LONG),
)
def equivalent(output: Output, **arguments: Any) -> None:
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
    if not {"zip", "closed_form", "ties"} & {*arguments} and {".py", ".m"} & formats:
        raise InputError(
            "A .py or .m file holds a fitted model. Ask for one with --zip LO HI or --closed-form."
        )
    if not {"at", "below"} & {*arguments} and ".m" in formats:
        raise InputError("A .m file holds the network with one part replaced. Name it with --at.")
    output.emit(algpf.equivalent(**arguments))
    if pandapower := arguments.get("pandapower"):
        remark(f"Saved the reduced network to {pandapower}. It holds near this base case only.")


@command(
    CASE,
    Option(
        "--direction",
        "NAME=RATE",
        "Move only this parameter, by RATE p.u. for each unit of lam. Repeats.",
        gather=named(),
    ),
    Option("--scale-generation", "", "Let lam multiply active generation too."),
    Option("--global-bound", "", "Also bound lam on every branch, by a relaxation."),
    Option("--prove", "", "Prove the whole branch, up to 3,000 buses. By default, up to 300."),
    Option("--no-prove", "", "Leave the proof out."),
    Option("--watch", "BUS", "Add this bus's nose curve. Repeats.", int, each),
    Option("--whole-curves", "", "Follow the lower branch at any size, as a figure or table does."),
    *(*LIMITS, *CURVES, DEFINE, SET, JSON, _CURVE_FILES, PLOT, *LONG),
)
def margin(output: Output, no_prove: bool = False, **arguments: Any) -> None:
    """Find how far the load can grow before the voltage collapses or a limit binds.

    Example: algpf margin mesh3
    """
    if ".csv" in output.expect(algpf.Margin) or output.plot is not None:
        arguments["whole_curves"] = True
    if no_prove and arguments.setdefault("prove", False):
        raise InputError("--prove and --no-prove are both given. Keep one.")
    output.emit(algpf.margin(**arguments))


@command(
    CASE,
    PARAMS,
    Option("--points", "N", "Points on the traced curve.", int),
    *(*LIMITS, *CURVES, FAMILY, DEFINE, SET, JSON, _CURVE_FILES, PLOT, *LONG),
)
def boundary(output: Output, **arguments: Any) -> None:
    """Find the loadability boundary in the given parameters, or in lam.

    Example: algpf boundary two_bus --param V --param Pd2 --param Qd2
    """
    output.expect(algpf.Boundary)
    output.emit(algpf.boundary(**arguments))


@command(
    Option("model", "MODEL.toml", "A dynamic model."),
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
    are tested.

    Example: printf 'states = ["x"]\nparameters = ["a"]\nderivatives.x = "a - x^2"' > fold.toml
             algpf stability fold.toml --param a
    """
    output.expect(algpf.Stability)
    if output.plot is not None and len(arguments.get("params", ())) > 2:
        raise InputError("--plot shows at most two parameters. Fix the others with --set.")
    output.emit(algpf.stability(**arguments))


@command(
    CASE._replace(metavar="[CASE]"),
    Option(
        "--graph",
        "GRAPH",
        "Instead of a case: a graph6 string, or path:N, cycle:N, star:N, complete:N, "
        "wheel:N (N buses), ladder:N (N rungs) or grid:RxC.",
    ),
    Option("--bus-type", "pq|pv", "Give every bus but the slack this type."),
    Option(
        "--only",
        "NAME",
        "Compute just this, even if it is costly: bezout, rectangular, binomial, "
        "multihomogeneous, blocks, cliques, adjacency, kuramoto, bkk or actual. Repeats.",
        gather=each,
    ),
    *(*_EXACT, SET, JSON, files(), *LOCAL, FORCE),
)
def count(output: Output, **arguments: Any) -> None:
    """Bound the number of solutions of a case or a graph.

    Example: algpf count --graph cycle:5
    """
    output.expect(algpf.Counts)
    result = algpf.count(**arguments)
    output.emit(result)
    if result.assurance is Assurance.PARTIAL:
        missing = [name for name, standing in result.standing.items() if standing == "left out"]
        raise LimitError(f"A limit was reached. Left out: {', '.join(missing)}.")


@command(
    CASE,
    method("exact, homotopy, radial, moment or newton; chosen for you by default."),
    Option("--min-voltage", "PU", "Radial method: seek only solutions above this voltage.", float),
    Option(
        "--start", "SYSTEM", "Homotopy: total-degree, two-homogeneous, polyhedral or parameter."
    ),
    Option("--switch-pv", "", "Newton's method: turn a PV bus into PQ at a reactive limit."),
    *(ranges(), SET, JSON, files("or a table of the voltages (.csv)"), PLOT, *LONG),
)
def solve(output: Output, **arguments: Any) -> None:
    """Find all real solutions of the power flow.

    Example: algpf solve mesh3
    """
    output.expect(algpf.Solutions)
    output.emit(algpf.solve(**arguments))


@command(
    CASE,
    ranges("A parameter and its range, in per unit, as in Pd2=0:1.5. Repeats."),
    PARAMS._replace(
        metavar="NAME=LO:HI",
        help="The same; or a name alone, to order the axes. Repeats.",
        gather=named(ends, bare=True),
    ),
    Option("--points", "N", "Values of each parameter on the grid; 21 by default.", int),
    Option("--samples", "N", "Take this many random points, not a grid.", int),
    method("homotopy, the only one."),
    *(DEFINE, SET, JSON, files("or a table of the counts (.csv)"), PLOT, *LONG),
)
def sweep(output: Output, **arguments: Any) -> None:
    """Count the real solutions over a range of parameters.

    Example: algpf sweep mesh3 --range lam=0.1:6
    """
    output.expect(algpf.Sweep)
    output.emit(algpf.sweep(**arguments))


@command(
    CASE,
    Option("--order", "K", "One order for all buses. By default each is raised as needed.", int),
    Option("--hierarchy", "NAME", "real, complex or mixed."),
    Option("--gap", "FRACTION", "Stop raising orders at this relative gap.", float),
    Option("--sphere", "", "Add the sphere constraint to the complex hierarchy."),
    Option("--dense", "", "Do not use chordal sparsity."),
    Option("--merge", "Z", "Join buses across lines of less impedance, in per unit."),
    Option("--solver", "NAME", "clarabel or schur. By default, by size."),
    Option("--export", "FILE", "Write the last relaxation in SDPA format.", Path),
    method("moment, the only one."),
    *(ranges(), SET, JSON, files(), *LOCAL, FORCE),
)
def opf(output: Output, **arguments: Any) -> None:
    """Find the globally optimal power flow, with a proved lower bound on its cost.

    Example: algpf opf mesh3
    """
    output.expect(algpf.OptimalPowerFlow)
    output.emit(algpf.opf(**arguments))


@command(
    Option("system", "FILE", "A system in msolve's format."),
    Option("--order", "ORDER", "lex, grlex, grevlex, or blocks as in grevlex:2,lex:3."),
    Option("--eliminate", "NAME", "A variable to eliminate. Repeats.", gather=each),
    Option("--modulus", "PRIME", "Take a rational system modulo a prime.", int),
    method("auto, f4 or buchberger."),
    Option("--strategy", "NAME", "How to eliminate: auto, natural, treewidth or chordal."),
    Option("--verify", "", "Prove the result in exact arithmetic."),
    *(ranges(), JSON, files(), *LOCAL, *SPREAD),
)
def groebner(output: Output, **arguments: Any) -> None:
    """Compute the reduced Gröbner basis of a polynomial system.

    FILE has the variables on its first line, the characteristic (0 or a prime) on its second,
    and then polynomials between commas. `algpf equations CASE --format msolve` writes one.

    Example: algpf equations two_bus --format msolve --output system.ms
             algpf groebner system.ms --order lex
    """
    output.expect(algpf.GroebnerBasis)
    output.emit(algpf.groebner(**arguments))


@command(CASE, method("cross-check, the only one."), ranges(), SET, JSON, files(), *LOCAL)
def check(output: Output, **arguments: Any) -> None:
    """Run every method that the case's size allows, and compare. Status 1 if they disagree.

    Example: algpf check mesh3
    """
    output.expect(algpf.CrossCheck)
    result = algpf.check(**arguments)
    output.emit(result)
    if not result.agree:
        raise SystemExit(1)
