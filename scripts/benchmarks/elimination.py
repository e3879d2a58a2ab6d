"""Exact equivalents and boundaries, beside elimination by a block order or our last release.

All use every core.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from algpf import load, margin, solve
from algpf.algebra.polynomials.formats import write_msolve
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.formulations.exact import power_flow
from algpf.grid.model.parameters import value_of
from benchmarks._peers import eliminations, released
from benchmarks._trees import THREE_LEAVES, write_feeder
from benchmarks.harness import Row, algpf


def rows(folder: Path) -> Iterator[Row]:
    paper = ["V", "Pd2", "Qd2"]
    yield row(folder, "equivalent", "two_bus", paper, 3, 60, max_seconds=0.5)
    yield row(folder, "boundary", "two_bus", paper, 4, 60, max_seconds=0.5)
    yield row(folder, "equivalent", "tree5", ["V", "lam"], 31, 60, min_speedup=5)
    yield row(folder, "boundary", "case4gs", ["lam"], 44, 30, min_speedup=5)
    yield plain(folder, "case4gs", ["V", "lam"])
    yield row(folder, "boundary", "case4gs", ["Pd2", "Pd3"], 42)
    yield row(folder, "equivalent", "case5", ["V"], 84)
    yield row(folder, "boundary", "case5", ["lam"], 144)
    yield row(folder, "boundary", "case5", ["Pd2", "Pd3"], 144, min_speedup=2)
    yield row(folder, "equivalent", "case6ww", ["V"], None, min_speedup=4)
    feeder = row(folder, "equivalent", str(write_feeder(folder, THREE_LEAVES[9])), ["V"], None)
    name = "equivalent of a feeder of 9 buses with three leaves in V"
    yield replace(feeder, name=name, peers=(), max_seconds=60)


def arguments(study: str, case: str, params: list[str]) -> list[str]:
    return [study, case, *(word for n in params for word in ("--param", n)), "--method", "exact"]


def row(
    folder: Path,
    study: str,
    case: str,
    params: list[str],
    degree: int | None,
    timeout: float | None = None,
    **targets: Any,
) -> Row:
    """The peers are msolve and Singular if they have a `timeout`, and otherwise the release."""
    if timeout is None:
        peers = released(*arguments(study, case, params), timeout=1200)
    else:
        system = (with_supply if study == "equivalent" else with_null_vector)(case, params)
        peers = eliminations(system, folder / "_".join([study, case, *params]), timeout)

    def check(answer: Any) -> bool:
        polynomial = Polynomial.from_dict(answer["polynomial"])
        return degree in (None, polynomial.degree) and changes_sign(polynomial, study, case, params)

    def agree(ours: Any, theirs: Any) -> bool:
        """An elimination ideal may repeat factors, and holds the degenerate values too."""
        if timeout is None:
            return ours["polynomial"] == theirs["polynomial"]
        mine, other = Polynomial.from_dict(ours["polynomial"]).to_flint(), theirs.to_flint()
        quotient, rest = divmod(other, mine)
        return rest == 0 and len(quotient) == 1

    return Row(
        f"{study} of {case} in {', '.join(params)}",
        algpf(*arguments(study, case, params), timeout=1800),
        peers,
        check=check,
        agree=agree,
        remark=lambda answer: f"degree {Polynomial.from_dict(answer['polynomial']).degree}",
        **targets,
    )


def plain(folder: Path, case: str, params: list[str]) -> Row:
    """Eliminate from the equations alone, with no word of a network."""
    system, path = with_supply(case, params), folder / "plain.ms"
    path.write_text(write_msolve(system))
    flags = [word for name in system.variables for word in ("--eliminate", name)]
    return Row(
        f"elimination from the plain equations of {case} in {', '.join(params)}",
        algpf("groebner", path, *flags),
        [replace(algpf(*arguments("equivalent", case, params)), label="equivalent")],
        agree=lambda ours, theirs: ours["basis"] == [theirs["polynomial"]],
        min_speedup=0.67,
    )


def changes_sign(polynomial: Polynomial, study: str, case: str, params: list[str]) -> bool:
    """Check the polynomial across Newton's solution, or across the fold that continuation finds."""
    network = load(case)
    point = {name: float(value_of(network, name)) for name in params}
    if study == "equivalent":
        name, value = "P", solve(network, method="newton").solutions[0].p
    else:
        name = params[-1]
        value = point[name] + margin(network, direction={name: 1}, method="trace").lam - 1
    below, above = (polynomial(**point | {name: value + step}) for step in (-1e-6, 1e-6))
    return below * above < 0


def with_supply(case: str, params: list[str]) -> PolynomialSystem:
    flow = power_flow(load(case), params)
    variables, kept = flow.system.variables, ("P", *params)
    context = ring(variables + kept)
    definition = context.gen(len(variables)) - flow.p.project_to_context(context)
    return PolynomialSystem(variables, (*flow.system.equations, definition), kept)


def with_null_vector(case: str, params: list[str]) -> PolynomialSystem:
    """Return the paper's system, with a linear normalisation, which is kinder to the peers."""
    system = power_flow(load(case), params).system
    variables = (*(f"z{i}" for i in range(len(system.variables))), *system.variables)
    context = ring(variables + system.parameters)
    null = context.gens()[: len(system.variables)]
    singular = [
        sum(entry.project_to_context(context) * z for entry, z in zip(line, null, strict=True))
        for line in system.jacobian()
    ]
    scale = sum((i * i + 1) * z for i, z in enumerate(null)) - 1
    return PolynomialSystem(variables, (*system.equations, *singular, scale), system.parameters)
