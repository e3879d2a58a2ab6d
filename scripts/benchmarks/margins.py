"""The time of the first margin, proof or boundary of a freshly loaded case.

The peer is lightsim2grid's compiled continuation power flow, with its fastest settings.
It is left out unless it is installed.
"""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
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

RACED = {"case118": 1, "case300": 1, "case1354pegase": 2, "case2869pegase": 2, "case9241pegase": 1}
PROVED = {"case118": 1, "case300": 5, "case1354pegase": None, "case2869pegase": 10}
PROCESSES = 5
WARM_UP = "case57"  # for the imports


def seconds_of(compute, *arguments):
    started = time.perf_counter()
    answer = compute(*arguments)
    return time.perf_counter() - started, answer


def median_of_fresh(job, *arguments):
    """Run a job in several new processes, one after another, and return the middle one."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        answers = [pool.submit(job, *arguments).result() for _ in range(PROCESSES)]
    return sorted(answers, key=itemgetter("seconds"))[PROCESSES // 2]


def ours(case, prove):
    margin = partial(algpf.margin, prove=prove)
    margin(WARM_UP)
    seconds, result = seconds_of(margin, algpf.load(case))
    return {"seconds": seconds, "lam": result.lam, "assurance": str(result.assurance)}


def traced(case, *names):
    algpf.margin(WARM_UP, prove=False)
    seconds, result = seconds_of(algpf.boundary, algpf.load(case), names)
    return {"seconds": seconds, "points": len(result.curve)}


def lightsim(case):
    with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
        from lightsim2grid import ContinuationPowerFlow
        from lightsim2grid.network import init_from_matpower

        def continued(grid, stored):
            tuned = {"gen_steering": 0, "adapt_step": True, "adapt_step_tol": 1, "step_max": 5}
            return ContinuationPowerFlow(grid).run(step=1, v_init=stored, **tuned)

        for name in (WARM_UP, case):
            tables = matpower_tables(algpf.load(name))
            stored = tables["bus"][:, 7] * np.exp(1j * np.radians(tables["bus"][:, 8]))
            seconds, result = seconds_of(continued, init_from_matpower(tables), stored)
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
    for case, speedup in RACED.items():
        peer = timed(f"median_of_fresh(margins.lightsim, {case!r})", "lightsim2grid")
        yield Row(
            f"{case} without the proof",
            timed(f"median_of_fresh(margins.ours, {case!r}, False)"),
            [peer] if find_spec("lightsim2grid") else [],
            check=partial(brackets_newton, case),
            agree=lambda ours, theirs: abs(ours["lam"] - theirs["lam"]) < 1e-4,
            min_speedup=speedup,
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
