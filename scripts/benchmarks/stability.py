"""Stability boundaries: exact ones of one machine, and traced ones of the cases of ANDES."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.path import Path as Polygon

from algpf import Network, Polynomial, stability
from algpf.algebra.polynomials.conversion import as_system
from algpf.algebra.polynomials.formats import write_msolve, write_singular
from algpf.dynamics.equations import Dynamics, make_polynomial, on_circles
from algpf.dynamics.floating import FloatDynamics
from algpf.dynamics.hurwitz import Characteristic, determinant
from algpf.runtime.run import Run
from algpf.studies.stability.dynamic_model import description_of
from benchmarks.harness import Job, Row, algpf

PARAMS = ("Pg2", "Ka2")
GRID = 200  # points on each side, as far apart as those of a traced curve

# Only the power flow and the eigenvalues are timed, and not the reading of the case.
ANDES = """
import json, sys, time
import andes
raw, dyr, model, name, bus, is_scaled, points = json.loads(sys.argv[1])
andes.config_logger(50)
seconds, verdicts = 0, []
for lam, value in [points[0], *points]:
    case = andes.load(
        raw, addfile=dyr, setup=False, no_output=True, default_config=True,
        config_option=["PQ.pq2z=0"],
    )
    for column in [case.PQ.p0, case.PQ.q0, *[case.PV.p0] * is_scaled]:
        column.v[:] = [lam * each for each in column.v]
    machine = case.GENROU.idx.v[case.GENROU.bus.v.index(bus)]
    controls = case.models[model]
    if hasattr(controls, "avr"):  # a stabiliser
        row = controls.avr.v.index(case.Exciter.find_idx("syn", [machine])[0])
    else:
        row = controls.syn.v.index(machine)
    getattr(controls, name).v[row] = value
    # Where the filter of IEEEST is all zeros, ANDES finds an eigenvalue of +1 that is not there.
    for column, tiny in zip(("A1", "A2", "A3", "A4"), (2e-4, 1e-8) * 2):
        column = getattr(case.IEEEST, column)
        column.v[:] = [each or tiny for each in column.v]
    case.setup()
    start, verdict = time.perf_counter(), "absent"
    if case.PFlow.run():
        case.EIG.run()
        verdict = "stable" if case.EIG.mu.real.max() < 1e-7 else "unstable"
    seconds += (time.perf_counter() - start) * bool(verdicts)  # The first run warms up.
    verdicts.append(verdict)
print("\\n" + json.dumps({"seconds": seconds / len(points), "verdicts": verdicts[1:]}))
"""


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


def holds_traced_curves(path: Path, found: Any) -> bool:
    """Check that the exact polynomials change sign within 1e-6 of every tenth traced point."""
    curves = stability(path, PARAMS, method="numerical").crossings
    for curve in curves:
        exact = Polynomial.from_dict(found["hopf" if curve.kind == "hopf" else "real_crossing"])
        for power, gain in curve.pieces[0][5:-5:10]:
            ends = (Fraction(power + step) for step in (-1e-6, 1e-6))
            before, after = (exact(Pg2=end, Ka2=Fraction(gain)) for end in ends)
            if before * after > 0:
                return False
    return {curve.kind for curve in curves} == {"hopf", "real"}


def traced_row(
    files: list[Path],
    control: list[Any],
    box: dict[str, tuple[float, float]],
    is_scaled: bool,
    runs: int,
    seconds: float,
) -> Row:
    """Trace in the load and one datum of a control, beside a sample of a grid of ANDES runs."""
    low, high = np.transpose([*box.values()])
    nodes = np.random.default_rng(0).integers(1, GRID - 1, (runs, 2)) / (GRID - 1)
    points = (low + nodes * (high - low)).tolist()
    given = json.dumps([*map(str, files), *control, is_scaled, points])
    peer = Job(
        f"ANDES on {GRID} x {GRID} points, scaled up from {runs} of them",
        [sys.executable, "-c", ANDES, given],
        lambda text: json.loads(text.splitlines()[-1]),
        timeout=240,
        clock=lambda answer: answer["seconds"] * GRID**2,
    )

    def verdicts(found: Any) -> list[str]:
        cells = [
            (Polygon(each["outline"]), found["regions"][each["region"]]) for each in found["cells"]
        ]
        return [r["branch"] for point in points for cell, r in cells if cell.contains_point(point)]

    flags = [
        f"--{flag}" for n, (a, b) in box.items() for flag in (f"param={n}", f"range={n}={a}:{b}")
    ]
    flags += ["--dispatch", *["--scale-generation"] * is_scaled]
    return Row(
        f"traced boundaries of {files[1].stem} in {', '.join(box)}",
        algpf("stability", files[0], "--dynamics", files[1], *flags, timeout=2 * seconds),
        [peer],
        check=lambda found: (
            found["assurance"] == "numerical"
            and any(arc["kind"] == "hopf" and arc["enclosure"] for arc in found["crossings"])
        ),
        agree=lambda ours, theirs: verdicts(ours) == theirs["verdicts"],
        remark=lambda found: f"{len(found['crossings'])} curves, {len(found['regions'])} regions",
        max_seconds=seconds,
    )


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
        check=lambda found: (
            agrees_with_eigenvalues(dynamics, found) and holds_traced_curves(path, found)
        ),
        agree=lambda ours, theirs: (
            theirs.to_flint() % Polynomial.from_dict(ours["hopf"]).to_flint() == 0
        ),
        remark=lambda found: (
            f"Hopf degree {Polynomial.from_dict(found['hopf']).degree}, "
            f"{len(found['regions'])} regions, {found['assurance']}"
        ),
        max_seconds=30,
    )
    if (andes := find_spec("andes")) and andes.origin:  # The cases come with it.
        kundur, npcc, wecc = (
            [
                Path(andes.origin).parent / "cases" / name / (name + end)
                for end in (".raw", "_full.dyr")
            ]
            for name in ("kundur", "npcc", "wecc")
        )
        box = {"lam": (0.9, 1.3), "KA1": (0, 400)}
        yield traced_row(kundur, ["EXDC2", "KA", 1], box, False, 20, 10)
        box = {"lam": (0.9, 1.1), "KF26": (0, 0.04)}
        yield traced_row(npcc, ["IEEEX1", "KF1", 26], box, True, 12, 120)
        box = {"lam": (0.9, 1.05), "Ks1_34": (-20, 60)}  # short of limiters, where ANDES differs
        yield traced_row(wecc, ["ST2CUT", "K1", 34], box, True, 8, 60)
