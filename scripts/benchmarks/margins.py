"""The compute time of margins, their proofs and a boundary, with the case loaded.

The peer is lightsim2grid's compiled continuation power flow, with its fastest settings.
It is left out unless it is installed.
"""

import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path

import numpy as np

import algpf
from benchmarks.harness import Job, Row
from benchmarks.loadability import brackets_newton
from benchmarks.moments import call

RACED = ("case118", "case300", "case1354pegase", "case2869pegase", "case9241pegase")
PROVED = {"case118": 1, "case300": 5, "case1354pegase": None, "case2869pegase": None}
PATIENCE = 3  # seconds for which a job is repeated


def fastest(prepare, compute):
    """Return the least time of some runs, each on newly prepared data, and the last answer."""
    times, started = [], time.perf_counter()
    while not times or time.perf_counter() - started < PATIENCE:
        data = prepare()
        before = time.perf_counter()
        answer = compute(data)
        times.append(time.perf_counter() - before)
    return min(times), answer


def ours(case, prove):
    margin = partial(algpf.margin, prove=prove)
    margin("case57")  # imports
    seconds, result = fastest(algpf.load(case).replace, margin)
    return {"seconds": seconds, "lam": result.lam, "assurance": result.assurance}


def traced(case, *names):
    seconds, result = fastest(algpf.load(case).replace, lambda data: algpf.boundary(data, names))
    return {"seconds": seconds, "points": len(result.curve)}


def lightsim(case):
    with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
        from lightsim2grid import ContinuationPowerFlow
        from lightsim2grid.network import init_from_matpower

        tables = matpower_tables(algpf.load(case))
        stored = tables["bus"][:, 7] * np.exp(1j * np.radians(tables["bus"][:, 8]))
        tuned = {"gen_steering": 0, "adapt_step": True, "adapt_step_tol": 1, "step_max": 5}
        seconds, result = fastest(
            partial(init_from_matpower, tables),
            lambda grid: ContinuationPowerFlow(grid).run(step=1, v_init=stored.copy(), **tuned),
        )
    return {"seconds": seconds, "lam": 1 + result.lam_max}


def matpower_tables(network):
    mva, codes, wide = network.base_mva, {"pq": 1, "pv": 2, "slack": 3}, 1e9
    buses, units, branches = [], [], []
    for b in network.buses:
        powers = [mva * x for x in (b.pd, b.qd, b.gs, b.bs)]
        buses.append([b.id, codes[b.type], *powers, 1, b.vm, b.va_deg, b.base_kv or 1, 1, 2, 0])
    for g in network.generators:
        units.append([g.bus, mva * g.pg, mva * g.qg, wide, -wide, g.vg, mva, 1, wide, -wide])
    for b in network.branches:
        ratio = [b.tap if b.tap != 1 or b.shift_deg else 0, b.shift_deg]
        branches.append([b.from_bus, b.to_bus, b.r, b.x, b.b, 0, 0, 0, *ratio, 1, -360, 360])
    tables = {"bus": buses, "gen": units, "branch": branches}
    return {"baseMVA": float(mva)} | {name: np.array(rows, float) for name, rows in tables.items()}


def timed(expression: str, label: str = "algpf") -> Job:
    return replace(call(expression, 900, "margins"), label=label, clock=itemgetter("seconds"))


def rows(folder: Path) -> Iterator[Row]:
    for case in RACED:
        yield Row(
            f"{case} without the proof",
            timed(f"ours({case!r}, False)"),
            [timed(f"lightsim({case!r})", "lightsim2grid")] if find_spec("lightsim2grid") else [],
            check=partial(brackets_newton, case),
            agree=lambda ours, theirs: abs(ours["lam"] - theirs["lam"]) < 1e-4,
            min_speedup=1,
        )
    for case, seconds in PROVED.items():
        yield Row(
            f"{case} with the proof",
            timed(f"ours({case!r}, True)"),
            check=partial(brackets_newton, case),
            remark=lambda answer: f"{answer['assurance']}, lam = {answer['lam']:.8g}",
            max_seconds=seconds,
        )
    yield Row(
        "case_ACTIVSg70k",
        timed("ours('case_ACTIVSg70k', False)"),
        check=partial(brackets_newton, "case_ACTIVSg70k"),
        remark=lambda answer: f"lam = {answer['lam']:.8g}",
        max_gigabytes=4,
    )
    for first, second in (("Pd44", "Pd45"), ("Pd11", "Pd59")):
        yield Row(
            f"boundary of case118 in {first}, {second}",
            timed(f"traced('case118', {first!r}, {second!r})"),
            check=lambda answer: answer["points"] >= 200,
            max_seconds=1,
        )
