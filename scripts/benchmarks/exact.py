"""Exact solving, structure on feeders, and the orders of elimination."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from algpf import solve
from algpf.algebra.polynomials.formats import write_msolve
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.cases import load
from algpf.grid.formulations.exact import power_flow
from algpf.grid.network import Network
from algpf.runtime.resources import available_cores
from benchmarks.harness import Job, Row, algpf

PRIME = 2**31 - 1
Edges = list[tuple[int, int]]
Family = Callable[[Edges], tuple[PolynomialSystem, list[str]]]

SHAPES: dict[str, Callable[[int], Edges]] = {
    "chain": lambda size: [(k - 1, k) for k in range(2, size + 1)],
    "tree": lambda size: [(k // 2, k) for k in range(2, size + 1)],
    "ring": lambda size: [(k - 1, k) for k in range(2, size + 1)] + [(1, size)],
}


def network_on(edges: Edges) -> Network:
    """Return loads and lines that all differ, fed from bus 1."""
    buses: list[dict[str, Any]] = [{"id": 1, "type": "slack"}]
    for k in range(2, max(map(max, edges)) + 1):
        buses.append({"id": k, "pd": (5 + 7 * k % 11) / 100, "qd": (2 + 5 * k % 7) / 100})
    lines = [
        {"from_bus": a, "to_bus": b, "r": (1 + (a + b) % 4) / 100, "x": (3 + a * b % 7) / 100}
        for a, b in edges
    ]
    return Network(buses, lines)


def power_flow_on(edges: Edges) -> tuple[PolynomialSystem, list[str]]:
    """Return the equations, and all their variables but the voltage of bus 2."""
    system = power_flow(network_on(edges)).system
    return system, list(system.variables[2:])


def colourings_of(edges: Edges) -> tuple[PolynomialSystem, list[str]]:
    """Return the ideal of the three-colourings, and all its variables but the first two."""
    names = tuple(f"c{k}" for k in range(1, max(map(max, edges)) + 1))
    colour = dict(enumerate(ring(names).gens(), 1))
    equations = [c**3 - 1 for c in colour.values()]
    equations += [colour[a] ** 2 + colour[a] * colour[b] + colour[b] ** 2 for a, b in edges]
    return PolynomialSystem(names, tuple(equations)), list(names[2:])


def rows(folder: Path) -> Iterator[Row]:
    yield meshed(folder, "case5", 40, 8)
    yield meshed(folder, "case6ww", 200, 6, min_speedup=3)
    for case, count, seconds in (("case10ba", 512, 5), ("case12da", 2048, 60)):
        yield Row(
            f"exact solution of {case}",
            algpf("solve", case, "--method", "exact", timeout=120),
            check=has_counts(count, 2),
            max_seconds=seconds,
        )
    yield chain_equivalent(folder)
    for family, sizes in ((power_flow_on, (4, 5, 6)), (colourings_of, (8, 12, 24))):
        for shape in SHAPES:
            yield from (strategies(folder, family, shape, size) for size in sizes)


def has_counts(count: int, real: int) -> Callable[[Any], bool]:
    expected = count, real, "proved"
    return lambda got: (got["complex"], len(got["solutions"]), got["assurance"]) == expected


def meshed(folder: Path, case: str, count: int, real: int, **row: Any) -> Row:
    """Both programs use every core."""
    network = load(case)
    flow = power_flow(network)
    path = folder / f"{case}.ms"
    path.write_text(write_msolve(flow.system))

    def msolve_magnitudes(output: str) -> list[list[float]]:
        ends = re.findall(r"(-?\d+)(?: / 2\^(\d+))?", output[output.index("[[[") :])
        lower = [float(Fraction(int(top), 2 ** int(power or 0))) for top, power in ends[::2]]
        size = len(flow.system.variables)
        points = (lower[at : at + size] for at in range(0, len(lower), size))
        return [[abs(voltage) for voltage in flow.voltages(point)] for point in points]

    def agree(ours: Any, theirs: list[list[float]]) -> bool:
        return len(theirs) == len(ours["solutions"]) and all(
            any(math.dist(solution["vm"], other) < 1e-9 for other in theirs)
            for solution in ours["solutions"]
        )

    command = ["msolve", "-t", str(available_cores()), "-f", path]
    return Row(
        f"exact solution of {case}",
        algpf("solve", case, "--method", "exact", timeout=120),
        [Job("msolve", command, msolve_magnitudes, timeout=180)],
        check=has_counts(count, real),
        agree=agree,
        **row,
    )


def chain_equivalent(folder: Path) -> Row:
    network = network_on(SHAPES["chain"](7))
    path = folder / "chain7.m"
    network.save(path)

    def changes_sign_at_the_operating_point(answer: Any) -> bool:
        relation = Polynomial.from_dict(answer["polynomial"])
        supply = solve(network, method="newton").solutions[0].p
        below, above = (relation(P=supply + step, V=1) for step in (-1e-7, 1e-7))
        return relation.to_flint().degrees()[0] == 64 and below * above < 0

    return Row(
        "equivalent of a seven-bus chain in V",
        algpf("equivalent", path, "--param", "V", "--method", "exact"),
        check=changes_sign_at_the_operating_point,
        max_seconds=10,
    )


def strategies(folder: Path, family: Family, shape: str, size: int) -> Row:
    """Set the default elimination beside each strategy, on one thread and modulo a prime."""
    system, eliminated = family(SHAPES[shape](size))
    path = folder / f"{family.__name__}_{shape}{size}.ms"
    path.write_text(write_msolve(system, PRIME))
    flags = [word for name in eliminated for word in ("--eliminate", name)]

    def job(strategy: str) -> Job:
        return algpf("groebner", path, *flags, "--strategy", strategy, "--jobs", 1)

    return Row(
        f"eliminate in {family.__name__.replace('_', ' ')} a {shape} of {size}",
        job("auto"),
        [replace(job(s), label=s, timeout=4) for s in ("natural", "treewidth", "chordal")],
        agree=lambda ours, theirs: ours["basis"] == theirs["basis"],
        remark=lambda answer: f"width {answer['width']}",
    )
