"""Exact equivalents and boundaries, beside elimination by a block order. All use every core."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from algpf import load, margin, solve
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.formulations.exact import power_flow
from algpf.grid.model.parameters import value_of
from benchmarks._peers import eliminations
from benchmarks.harness import Row, algpf

HOPELESS = 20  # seconds for a peer that is not known to finish


def rows(folder: Path) -> Iterator[Row]:
    paper = ["V", "Pd2", "Qd2"]
    yield row(folder, "equivalent", "two_bus", paper, 3, max_seconds=0.5)
    yield row(folder, "boundary", "two_bus", paper, 4, max_seconds=0.5)
    yield row(folder, "boundary", "mesh3", ["Pd2", "Pd3"], 12)
    yield row(folder, "equivalent", "tree5", ["V", "lam"], 31, 90, min_speedup=5)
    yield row(folder, "boundary", "case4gs", ["lam"], 44, 60, min_speedup=5)
    yield row(folder, "boundary", "case4gs", ["Pd2", "Pd3"], 42, max_seconds=10)
    yield row(folder, "equivalent", "case5", ["V"], 84, max_seconds=20)
    yield row(folder, "boundary", "case5", ["lam"], 144, max_seconds=60)


def row(
    folder: Path,
    study: str,
    case: str,
    params: list[str],
    degree: int,
    timeout: float = HOPELESS,
    **targets: Any,
) -> Row:
    flags = [word for name in params for word in ("--param", name)]
    system = (with_supply if study == "equivalent" else with_null_vector)(case, params)
    peers = eliminations(system, folder / "_".join([study, case, *params]), timeout)

    def check(answer: Any) -> bool:
        polynomial = Polynomial.from_dict(answer["polynomial"])
        return polynomial.degree == degree and changes_sign(polynomial, study, case, params)

    def agree(ours: Any, theirs: Polynomial) -> bool:
        """An elimination ideal may repeat factors, and holds the degenerate values too."""
        mine, other = Polynomial.from_dict(ours["polynomial"]).to_flint(), theirs.to_flint()
        quotient, rest = divmod(other, mine)
        return rest == 0 and len(quotient) == 1

    return Row(
        f"{study} of {case} in {', '.join(params)}",
        algpf(study, case, *flags, "--method", "exact", timeout=120),
        peers if timeout > HOPELESS or degree < 20 else peers[:1],
        check=check,
        agree=agree,
        remark=lambda answer: f"degree {Polynomial.from_dict(answer['polynomial']).degree}",
        max_gigabytes=2,
        **targets,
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
