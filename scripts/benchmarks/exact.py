"""Exact solving, and elimination clique by clique."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from algpf import solve
from algpf.algebra.polynomials.formats import write_msolve
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.grid.cases import load
from algpf.grid.formulations.exact import power_flow
from algpf.runtime.resources import available_cores
from benchmarks._compute import computing
from benchmarks._peers import released
from benchmarks._systems import fat_origin, noon
from benchmarks._trees import THREE_EQUAL_ARMS, THREE_LEAVES, write_feeder
from benchmarks.harness import Job, Row, algpf

PRIME = 2**31 - 1


def rows(folder: Path) -> Iterator[Row]:
    yield meshed(folder, "case6ww", 200, 6, min_speedup=3)
    yield Row(
        "exact solution of case12da",
        algpf("solve", "case12da", "--method", "exact", timeout=120),
        check=has_counts(2048, 2),
        max_seconds=60,
    )
    yield branching(write_feeder(folder, THREE_LEAVES[10]), "10 buses", 512, min_speedup=5)
    for parents, name in (
        (THREE_LEAVES[12], "12 buses"),
        (THREE_EQUAL_ARMS, "12 buses in equal arms"),
    ):
        path = write_feeder(folder, parents, Fraction(1, 2))
        yield replace(branching(path, name, 2048, max_seconds=60), peers=())
    yield plain(folder, "Noonburg's system in 5 unknowns", noon(5), 233, 11)
    yield plain(folder, "four quartics with a multiple root", fat_origin(), 256, 2)
    yield colourings(folder, 24)


def has_counts(count: int, real: int) -> Callable[[Any], bool]:
    expected = count, real, "proved"
    return lambda got: (got["complex"], len(got["solutions"]), got["assurance"]) == expected


def branching(path: Path, name: str, count: int, **targets: Any) -> Row:
    """The peer is our last release, and the radial method checks the real solutions."""
    arguments = "solve", str(path), "--method", "exact"

    def check(answer: Any) -> bool:
        expected = solve(path, method="radial").solutions
        pairs = zip(answer["solutions"], expected, strict=True)
        return has_counts(count, len(expected))(answer) and all(
            math.dist(ours["vm"], theirs.vm) < 1e-9 for ours, theirs in pairs
        )

    return Row(
        f"exact solution of a feeder of {name} with three leaves",
        algpf(*arguments, timeout=240),
        released(*arguments, timeout=120),
        check=check,
        agree=lambda ours, theirs: (
            [s["vm"] for s in ours["solutions"]] == [s["vm"] for s in theirs["solutions"]]
        ),
        **targets,
    )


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


def plain(folder: Path, name: str, system: PolynomialSystem, count: int, real: int) -> Row:
    """Both programs use one thread, and our time leaves out start-up."""
    path = folder / f"plain{count}.ms"
    path.write_text(write_msolve(system))
    boxes = Job(
        "msolve", ["msolve", "-f", path], lambda output: len(re.findall(r"\[\[-?\d", output))
    )
    return Row(
        f"exact solution of {name}",
        computing("solve", path, "--method", "exact", "--json", answer=json.loads),
        [boxes],
        check=lambda found: (found[0]["complex"], len(found[0]["solutions"])) == (count, real),
        agree=lambda found, theirs: len(found[0]["solutions"]) == theirs,
        min_speedup=1,
    )


def colourings(folder: Path, size: int) -> Row:
    """Keep two vertices of a ring's three-colourings, by cliques and by one basis."""
    context = ring(f"c{k}" for k in range(size))
    names, c = context.names(), context.gens()
    edges = (c[k] ** 2 + c[k] * c[k - 1] + c[k - 1] ** 2 for k in range(size))
    system, path = PolynomialSystem(names, (*(x**3 - 1 for x in c), *edges)), folder / "ring.ms"
    path.write_text(write_msolve(system, PRIME))
    flags = [word for name in names[2:] for word in ("--eliminate", name)]
    return Row(
        f"eliminate in the colourings of a ring of {size}",
        algpf("groebner", path, *flags),
        [
            replace(
                algpf("groebner", path, *flags, "--strategy", "natural", timeout=20),
                label="one basis",
            )
        ],
        check=lambda answer: answer["degree"] == 6,
        agree=lambda ours, theirs: ours["basis"] == theirs["basis"],
        min_speedup=10,
    )
