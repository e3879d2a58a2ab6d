"""Stability boundaries of the four-state machine with an exciter, on an infinite bus."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.path import Path as Polygon

from algpf import Network, Polynomial
from algpf.algebra.polynomials.conversion import as_system
from algpf.algebra.polynomials.formats import write_msolve, write_singular
from algpf.dynamics.equations import Dynamics, make_polynomial, on_circles
from algpf.dynamics.floating import FloatDynamics
from algpf.dynamics.hurwitz import Characteristic, determinant
from algpf.runtime.run import Run
from algpf.studies.stability.dynamic_model import description_of
from benchmarks.harness import Job, Row, algpf

PARAMS = ("Pg2", "Ka2")


def agrees_with_eigenvalues(dynamics: Dynamics, found: Any) -> bool:
    """Compare the shaded regions with floating-point eigenvalues at 1,000 random points."""
    model, run, draw = FloatDynamics(dynamics), Run(), np.random.default_rng(0)
    known = [model.start(found["branch"], np.array([0.8, 20]))]
    cells = [
        (Polygon(cell["outline"]), found["regions"][cell["region"]]) for cell in found["cells"]
    ]
    low, high = np.transpose([found["range"][name] for name in PARAMS])
    arcs = np.concatenate([piece for arc in found["crossings"] for piece in arc["pieces"]])
    for point in draw.uniform(low, high, (1000, 2)):
        gaps = (np.array([state.parameters for state in known]) - point) / (high - low)
        state = model.reach(known[np.hypot(*gaps.T).argmin()], point, run)
        known += [state] if state else []
        is_stable = state is not None and model.is_stable(state)
        shaded = [region["stable"] for cell, region in cells if cell.contains_point(point)]
        # The outlines are polygons, so a point very near a curve proves nothing.
        is_clear = np.hypot(*((arcs - point) / (high - low)).T).min() > 0.005
        if is_clear and shaded != [is_stable]:
            return False
    return any(arc["kind"] == "hopf" and arc["on_branch"] for arc in found["crossings"])


def peers(dynamics: Dynamics, folder: Path) -> list[Job]:
    """The peers only eliminate the equilibrium from the Hurwitz determinant, which is given."""
    run, system = Run(), dynamics.equilibrium
    hurwitz = determinant(Characteristic.of(dynamics, run).opposite_pair(), run)
    system = replace(system, equations=(*system.equations, on_circles(hurwitz, dynamics.circles)))
    count = len(system.variables)
    (folder / "hopf.ms").write_text(write_msolve(system))
    script = write_singular(system, order=f"(dp({count}), dp(2))") + "short = 0; std(F)[1]; quit;\n"
    (folder / "hopf.sing").write_text(script)

    def first(text: str) -> Polynomial:
        body = "".join(line for line in text.splitlines() if not line.startswith("#"))
        return Polynomial(as_system([body.strip("[]: ").split(",")[0]], PARAMS).equations[0])

    return [
        Job("msolve", ["msolve", "-f", "hopf.ms", "-e", str(count), "-g", "2"], first, timeout=40),
        Job("Singular", ["Singular", "-q", "hopf.sing"], first, timeout=40),
    ]


def rows(folder: Path) -> Iterator[Row]:
    buses = [{"id": 1, "type": "slack"}, {"id": 2, "type": "pv", "pg": 0.8, "vg": 1}]
    Network(buses, [{"from_bus": 1, "to_bus": 2, "r": 0, "x": 0.4}]).save(folder / "machine.m")
    path = folder / "exciter.toml"
    path.write_text('case = "machine.m"\n[devices]\nexciter = [2]\n')
    description = description_of(path, PARAMS)
    dynamics = make_polynomial(description, PARAMS, description.values)
    yield Row(
        "boundaries and regions of the machine with exciter in Pg2, Ka2",
        algpf("stability", path, "--param", "Pg2", "--param", "Ka2", timeout=120),
        peers(dynamics, folder),
        check=lambda found: agrees_with_eigenvalues(dynamics, found),
        agree=lambda ours, theirs: (
            theirs.to_flint() % Polynomial.from_dict(ours["hopf"]).to_flint() == 0
        ),
        remark=lambda found: (
            f"Hopf degree {Polynomial.from_dict(found['hopf']).degree}, "
            f"{len(found['regions'])} regions, {found['assurance']}"
        ),
        max_seconds=30,
    )
