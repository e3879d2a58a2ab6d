"""Margins, traced boundaries and fitted load models on networks of real size."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from algpf import Network, Polynomial, load, solve
from algpf.grid.operating.solution import operating_point
from benchmarks.harness import Row, algpf


def solvable(network: Network, **values: float) -> bool:
    return operating_point(network.with_values(values)).converged


def brackets_newton(case: str, answer: Any) -> bool:
    network, lam = load(case), answer["lam"]
    return solvable(network, lam=lam - 1e-5) and not solvable(network, lam=lam + 1e-5)


def bounds_newton(case: str, answer: Any) -> bool:
    """Check that there are enough points, and that solutions end at every tenth of them."""
    network, names = load(case), answer["axes"]
    centre = np.array([answer["values"][name] for name in names])
    return len(answer["curve"]) >= 200 and all(
        solvable(network, **dict(zip(names, centre + share * (point - centre), strict=True)))
        == (share < 1)
        for point in np.array(answer["curve"][::10])
        for share in (0.999, 1.001)
    )


def lies_on_polynomial(answer: Any) -> bool:
    """Check in ball arithmetic that the polynomial changes sign within 1e-9 of every point."""
    from algpf.studies.boundary.regions import grid_values

    polynomial = Polynomial.from_dict(answer["polynomial"])
    near = np.array([-1e-9, 1e-9])
    boxes = (
        grid_values(polynomial, answer["axes"], x + near, y + near) for x, y in answer["curve"]
    )
    return len(answer["curve"]) >= 50 and all(box.min() < 0 < box.max() for box in boxes)


def within_error(case: str, answer: Any) -> bool:
    network, fit = load(case), answer["zip"]["p"]
    for v in np.linspace(0.9, 1.1, 21):
        changed = network.with_values({"V": Fraction(v)})
        true = solve(changed, method="newton").solutions[0].p
        if abs(fit["z"] * v**2 + fit["i"] * v + fit["p"] - true) > fit["error"]:
            return False
    return True


def rows(folder: Path) -> Iterator[Row]:
    yield Row(
        "margin of case300",
        algpf("margin", "case300"),
        # The limit is that of MATPOWER's continuation power flow.
        check=lambda answer: (
            abs(answer["lam"] - 1.0360106) < 1e-6 and answer["assurance"] == "proved"
        ),
        max_seconds=2,
    )
    for case, seconds in (("case1354pegase", None), ("case2869pegase", 20)):
        check = partial(brackets_newton, case)
        yield Row(f"margin of {case}", algpf("margin", case), check=check, max_seconds=seconds)
    # The second pair is far apart, so its region has corners at which the walk must hop.
    for first, second in (("Pd44", "Pd45"), ("Pd11", "Pd59")):
        yield Row(
            f"200-point boundary of case118 in {first}, {second}",
            algpf("boundary", "case118", "--param", first, "--param", second),
            check=partial(bounds_newton, "case118"),
            max_seconds=10,
        )
    yield Row(
        "ZIP model of case141",
        algpf("equivalent", "case141", "--zip", 0.9, 1.1),
        check=partial(within_error, "case141"),
        max_seconds=2,
    )
    for case, first, second in (("tree5", "Pd3", "Pd5"), ("case4gs", "Pd2", "Pd3")):
        params = "--param", first, "--param", second
        yield Row(
            f"traced boundary of {case} on its exact curve",
            algpf("boundary", case, *params, "--method", "exact", "--points", 50, timeout=300),
            check=lies_on_polynomial,
        )
