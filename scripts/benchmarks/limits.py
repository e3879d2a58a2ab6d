"""Reactive limits and controls: what they cost beside the same job without them, and beside peers.

The peers bisect on the load at which their power flow converges, with the case loaded. PSSE_CASES
may name a folder with ACTIVSg2000.raw.
"""

import logging
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path

import algpf
from benchmarks import harness
from benchmarks.harness import Job, Row
from benchmarks.margins import matpower_tables
from benchmarks.moments import call

# From repeated Newton power flows. That of case9241pegase is from locating every switch.
MARGINS = {
    "case1354pegase": 1.119580,
    "case2869pegase": 1.046750,
    "case9241pegase": 1.031976,
    "case_ACTIVSg10k": 1.03503,
}
SCREENED = "case118", "case300", "case1354pegase"
RACED, PRECISION = "case2869pegase", 1e-5


def ours(case):
    network = algpf.load(case)
    algpf.margin("case9", switch_pv=True)  # imports
    started = time.perf_counter()
    lam = algpf.margin(network, switch_pv=True).lam
    return {"seconds": time.perf_counter() - started, "lam": lam}


def bisected(converges):
    converges(1.0)
    low, high, started = 1.0, 2.0, time.perf_counter()
    while high - low > PRECISION:
        middle = (low + high) / 2
        low, high = (middle, high) if converges(middle) else (low, middle)
    return {"seconds": time.perf_counter() - started, "lam": low}


def by_pandapower(case):
    import pandapower.networks

    logging.disable()
    warnings.simplefilter("ignore")
    net = getattr(pandapower.networks, case)()
    negative = net.sgen[["p_mw", "q_mvar"]].copy()  # it has made these of negative loads

    def converges(lam):
        net.load["scaling"], net.sgen[["p_mw", "q_mvar"]] = lam, lam * negative
        try:
            pandapower.runpp(net, enforce_q_lims=True, max_iteration=20)
        except pandapower.LoadflowNotConverged:
            return False
        return True

    return bisected(converges)


def by_powsybl(case):
    from pypowsybl import loadflow, network
    from scipy.io import savemat

    given = algpf.load(case)
    tables = matpower_tables(given)
    for row, unit in zip(tables["gen"], given.generators, strict=True):
        if unit.bus not in given.slacks and None not in (unit.qmax, unit.qmin):
            row[3:5] = unit.qmax * given.base_mva, unit.qmin * given.base_mva
    tables["gen"][:, 8:10] = 9000, -9000  # it sets aside generators with wider limits
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "case.mat"), {"mpc": tables | {"version": "2"}})
        net = network.load(Path(folder, "case.mat"))
    loads = net.get_loads()[["p0", "q0"]]
    settings = loadflow.Parameters(
        distributed_slack=False,
        voltage_init_mode=loadflow.VoltageInitMode.PREVIOUS_VALUES,
        provider_parameters={"minRealisticVoltage": "0.1", "maxOuterLoopIterations": "50"},
    )
    last = net.get_buses()[["v_mag", "v_angle"]]

    def converges(lam):
        nonlocal last
        net.update_loads(lam * loads)
        net.update_buses(last)
        if is_solved := loadflow.run_ac(net, settings)[0].status.name == "CONVERGED":
            last = net.get_buses()[["v_mag", "v_angle"]]
        return is_solved

    return bisected(converges)


def against_small_steps(count):
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from tests.controlled import small_step_margin, with_controls

    gaps = []
    for network in map(with_controls, range(count)):
        lam = algpf.margin(network, switch_pv=True, controls="follow", prove=False).lam
        expected = small_step_margin(network)
        if lam != expected:  # both are infinite on a network that has no load
            gaps.append(max(lam - 1, 0) if expected is None else abs(lam - expected))
    return max(gaps)


def timed(expression: str, label: str = "algpf") -> Job:
    return replace(call(expression, 900, "limits"), label=label, clock=itemgetter("seconds"))


def is_near(lam, allowance, answer):
    return abs(answer["lam"] - lam) < allowance


def rows(folder: Path) -> Iterator[Row]:
    def without_limits(*arguments: str) -> list[Job]:
        return [replace(harness.algpf("margin", *arguments, timeout=900), label="without limits")]

    for case, lam in MARGINS.items():
        yield Row(
            f"margin of {case} with limits",
            harness.algpf("margin", case, "--switch-pv"),
            without_limits(case),
            check=partial(is_near, lam, 1e-5),
            agree=lambda ours, theirs: ours["lam"] < theirs["lam"],
            remark=lambda answer: f"{len(answer['switched'])} generators at a limit",
            min_speedup=1 / 3,
            max_memory_ratio=2,
        )
    for case in SCREENED:
        yield Row(
            f"all outages of {case} with limits",
            harness.algpf("margin", case, "--outages", "all", "--switch-pv", timeout=900),
            without_limits(case, "--outages", "all"),
            check=lambda answer: answer["assurance"] != "partial",
            agree=lambda ours, theirs: len(ours["outages"]) == len(theirs["outages"]),
            min_speedup=1 / 5,
        )
    peers = {"pandapower": "by_pandapower", "pypowsybl": "by_powsybl"}
    yield Row(
        f"margin of {RACED} with limits, loaded",
        timed(f"ours({RACED!r})"),
        [timed(f"{job}({RACED!r})", name) for name, job in peers.items() if find_spec(name)],
        agree=lambda ours, theirs: is_near(ours["lam"], 2e-3, theirs),
        min_speedup=10,
    )
    yield Row(
        "300 random networks with limits, taps and shunts",
        call("against_small_steps(300)", 900, "limits"),
        check=lambda gap: gap < 1e-5,
        remark=lambda gap: f"within {gap:.0e} of small steps",
    )
    if (path := Path(os.environ.get("PSSE_CASES", folder), "ACTIVSg2000.raw").resolve()).exists():
        options = "--switch-pv", "--scale-generation", "--controls", "follow"
        yield Row(
            "margin of ACTIVSg2000 with limits and switched shunts",
            harness.algpf("margin", path, *options),
            check=partial(is_near, 1.173, 0.01),
            remark=lambda answer: f"lam = {answer['lam']:.4f}",
            max_seconds=10,
        )
