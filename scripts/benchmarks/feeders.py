"""Distribution feeders. OPENDSS_FEEDERS names OpenDSS's folder IEEETestCases.

EPRI's utility feeders are run too if their folders are in it.
"""

import os
import random
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import algpf as api
from algpf.grid.formats.opendss.mirror import Mirror
from algpf.runtime.rebuild import rebuild
from algpf.studies.equivalent.closed import ClosedForm
from benchmarks._feeders import Judge, joint_margin
from benchmarks.closed_forms import summary
from benchmarks.harness import Row, algpf, python

# The margin at which OpenDSS still converges, and the MW and Mvar that it finds at V = 0.9.
FEEDERS = {
    "4Bus-YY-Bal/4Bus-YY-Bal.DSS": (1.329, 5.415592 + 3.912650j),
    "4Bus-YD-Bal/4Bus-YD-Bal.DSS": (1.0, 5.416066 + 3.913303j),
    "13Bus/IEEE13Nodeckt.dss": (3.017, 3.061508 + 1.543778j),
    "34Bus/ieee34Mod1.dss": (2.749, 1.684972 + 0.343089j),
    "37Bus/ieee37.dss": (2.634, 2.168942 + 1.331915j),
    "123Bus/IEEE123Master.dss": (4.035, 3.190781 + 1.232047j),
    "8500-Node/Master.dss": (1.153, 10.319247 + 2.275835j),
}
# The MW and Mvar that OpenDSS finds at V = 0.9.
UTILITIES = {
    "ckt5/Master_ckt5.dss": 5.628920 + 2.903974j,
    "ckt7/Master_ckt7.dss": 67.452213 + 22.045235j,
    "J1/Master_noPV.dss": 11.002276 + 0.555066j,
    "J1/Master_withPV.dss": 9.097229 - 0.078158j,
}
KEEP = "batchedit load..* vminpu=0 vlowpu=0 vmaxpu=9"

# What a user of OpenDSS would do: solve at 21 voltages, or halve towards the last that converges.
PEER = """
import json, sys
sys.modules["pandas"] = None
from opendssdirect import dss

def converges(*commands):
    for command in (*commands, "solve"):
        dss.Text.Command(command)
    return dss.Solution.Converged()

converges("compile ({script})", "set maxiterations=200 maxcontroliter=200")
converges("set controlmode=off tolerance=1e-7 maxiterations=3000")
if {is_margin}:
    low, high = 1.0, 2.0
    while high - low > 1e-3:
        middle = (low + high) / 2
        converges({keep!r}, f"set loadmult={{low}}", "init")
        low, high = (middle, high) if converges(f"set loadmult={{middle}}") else (low, middle)
    print(low)
else:
    sweep = (converges(f"vsource.source.pu={{0.9 + k / 100}}") for k in range(21))
    print(json.dumps([dss.Circuit.TotalPower() for _ in sweep]))
"""


def voltage_gap(script: Path, copy: Path, lam: float) -> float:
    """Return the largest difference from OpenDSS: at four voltages, and on the way to a margin."""
    feeder, judge = api.load(script), Judge(f"compile ({copy})")
    gaps = [judge.gap(api.solve(feeder))]
    for v in (0.9, 1.0, 1.1):
        gaps.append(judge.run(f"vsource.source.pu={v}").gap(api.solve(feeder, set={"V": v})))
    judge = Judge(f"compile ({copy})")
    for scale in (1 + share * (lam - 1) for share in (0.3, 0.6, 0.9)):
        ours = api.solve(feeder, set={"lam": scale}, load_law="keep", method="newton")
        gaps.append(judge.run(KEEP, f"set loadmult={scale}").gap(ours))
    return max(gaps)


def draws(power: complex, answer: Any) -> bool:
    solution = answer["solutions"][0]
    return bool(abs(complex(solution["p"], solution["q"]) / power - 1) < 1e-5)


def within_its_error(ours: Any, theirs: Any) -> bool:
    fit = ours["zip"]["p"]
    voltages = (0.9 + k / 100 for k in range(21))
    return all(
        abs((fit["z"] * v + fit["i"]) * v + fit["p"] + kw / 1e3) <= fit["error"]
        for v, (kw, _) in zip(voltages, theirs, strict=True)
    )


def share_of_its_error(path: Path, copy: Path) -> float:
    """Return a closed form's largest miss of OpenDSS at 50 points, over its stated error."""
    form, rng = api.load_result(path).closed_form, random.Random(0)
    judge, misses = Judge(f"compile ({copy})"), []
    judge.run(KEEP, *(["batchedit pvsystem..* vminpu=0.001 vmaxpu=9"] if form.generates else []))
    for _ in range(50):
        v = rng.uniform(form.ranges[0].low, form.ranges[0].high)
        cloud = {name: rng.random() for name in form.params[2:]}
        for share in cloud.values():
            judge.dss.Text.Command(
                f"batchedit pvsystem..* irradiance={1 - share} %cutout=0 %cutin=0"
            )
        lam = rng.uniform(0, form.ranges[1].high or 0.9 * form.limit(v, **cloud))
        power = judge.run(f"vsource.source.pu={v}", f"set loadmult={lam}", "init").powers().sum()
        p, q = form(v, lam, **cloud)
        misses += [abs(p - power.real), abs(q - power.imag)]
    return max(misses) / (form.error * form.base_load)


def zip_holds(copy: Path, answer: Any) -> bool:
    judge, fit = Judge(f"compile ({copy})"), answer["zip"]["p"]
    misses = []
    for v in (0.95 + k / 200 for k in range(21)):
        if judge.converges(f"vsource.source.pu={v}"):  # loads on an edge can keep it cycling
            misses.append(abs((fit["z"] * v + fit["i"]) * v + fit["p"] - judge.powers().sum().real))
    return len(misses) > 10 and bool(max(misses) <= fit["error"])


def utility_rows(script: Path, power: complex, folder: Path) -> Iterator[Row]:
    label, model = script.stem.removeprefix("Master_"), folder / "model.json"
    copy, shares = Mirror(folder / "copies").copy(script), list[float]()

    def holds(_: Any) -> bool:
        shares.append(share_of_its_error(model, copy))
        return shares[0] <= 1

    yield Row(
        f"solution of {label} at V = 0.9",
        algpf("solve", script, "--set", "V=0.9"),
        check=partial(draws, power),
    )
    yield Row(
        f"margin of {label}",
        algpf("margin", script),
        check=lambda answer: answer["cause"] == "fold",
        remark=lambda answer: f"lam = {answer['lam']:.6f}",
    )
    yield Row(
        f"ZIP model of {label}",
        algpf("equivalent", script, "--zip", 0.95, 1.05),
        check=partial(zip_holds, copy),
    )
    yield Row(
        f"closed form of {label} in V, lam",
        algpf("equivalent", script, "--closed-form", "--output", model),
        check=holds,
        remark=lambda answer: (
            "{terms} terms, error {error:g}".format(**answer["closed_form"])
            + f"; OpenDSS is within {shares[0]:.0%} of that"
        ),
    )


def settled(judge: Judge, copy: Path, v: float, lam: float) -> complex | None:
    """Return what OpenDSS draws after a slow move from the case as given, unless it hunts."""
    import opendssdirect

    judge.dss.Text.Commands(f'clear\nredirect "{copy}"')  # a new engine each time would leak
    judge.run("set maxiterations=3000 maxcontroliter=200")
    laws = [KEEP.replace("vminpu=0 ", "vminpu=0.001 "), "set tolerance=1e-5"]
    if judge.dss.PVsystems.Count():
        laws.append("batchedit pvsystem..* vminpu=0.001 vmaxpu=9")
    start = judge.run(*laws).dss.Vsources.PU()
    try:
        is_solved = all(
            judge.converges(
                f"vsource.source.pu={start + k / 8 * (v - start)}",
                f"set loadmult={1 + k / 8 * (lam - 1)}",
            )
            for k in range(1, 9)
        )
    except opendssdirect.DSSException:
        return None
    return complex(judge.powers().sum()) if is_solved else None


def regulated_row(script: Path, copy: Path, label: str, is_large: bool) -> Row:
    """Compare a regulated model with OpenDSS at 200 fresh points, and in its settled CVR factor.

    On a large feeder the capacitors' steps rule Q, so that is held to its stated error.
    """
    highest, found = 1.1 if is_large else 1.3, list[str]()

    def settles_alike(answer: Any) -> bool:
        form, points = rebuild(ClosedForm, answer["closed_form"]), random.Random(1)
        assert form.regulation is not None
        peer, gaps, unsettled = Judge(f'redirect "{copy}"'), list[complex](), 0
        while len(gaps) < 200 and unsettled < 100:
            v, lam = points.uniform(0.9, 1.1), points.uniform(0.4, highest)
            if (true := settled(peer, copy, v, lam)) is None:
                unsettled += 1
            else:
                gaps.append((complex(*form.powers(v, lam, [])) - true) / form.base_load)
        p, q = max(abs(gap.real) for gap in gaps), max(abs(gap.imag) for gap in gaps)
        scales = answer["time_scales"]
        v = np.linspace(scales["low"], scales["high"], 11)
        true_p = np.real([settled(peer, copy, each, 1) for each in v.tolist()])
        ours, theirs = scales["settled"][0], np.polyfit(v, true_p, 1)[0] * v.mean() / true_p.mean()
        found.append(
            f"{form.terms} terms; P within {p:.2%} and Q within {q:.2%} of OpenDSS (stated: "
            f"{form.regulation.q_error:.2%}); CVR factor {ours:z.2f}, and its {theirs:z.2f}"
            + f"; it did not settle at {unsettled} more points"
            * bool(unsettled)
        )
        allowed = (0.015, form.regulation.q_error) if is_large else (0.01, 0.01)
        is_near = p <= allowed[0] and q <= allowed[1] and abs(ours - theirs) <= 0.1
        return bool(is_near and form.terms <= 30 and len(gaps) == 200)

    flags = ["--range", "V=0.9:1.1", "--range", f"lam=0.4:{highest}"] if is_large else []
    return Row(
        f"regulated model of {label}",
        algpf("equivalent", script, "--closed-form", "--controls", "follow", *flags, timeout=900),
        check=settles_alike,
        remark=lambda _: found[0],
        max_seconds=10 if label == "123Bus" else None,
    )


def sunny_row(script: Path, folder: Path) -> Row:
    """Fit a feeder in V, lam and the share of its PV output that a cloud takes away."""
    copy, model = Mirror(folder / "copies").copy(script), folder / "sunny.json"
    systems = (each for each in api.load(script).phases.injections if each.generates)
    rates = ",".join(f"Pg_{each.name.partition('.')[2]}:{each.kw}kW" for each in systems)
    shares: list[float] = []

    def holds(_: Any) -> bool:
        shares.append(share_of_its_error(model, copy))
        return shares[0] <= 1

    flags = "--define", f"cloud={rates}", "--param", "cloud", "--output", model
    return Row(
        "closed form of J1 in V, lam and its PV",
        algpf("equivalent", script, "--closed-form", *flags, timeout=600),
        check=holds,
        remark=lambda answer: f"{summary(answer)}; OpenDSS is within {shares[0]:.0%} of that",
        max_gigabytes=2,
    )


def long_feeder(buses: int) -> str:
    """Return a random three-phase tree, with a single-phase load at every third bus."""
    rng = random.Random(0)
    lines = [
        "new circuit.long basekv=34.5 pu=1.03 bus1=b0 r1=0.05 x1=0.3 r0=0.05 x0=0.3",
        "new linecode.c r1=0.2 x1=0.4 r0=0.5 x0=1.2 c1=0 c0=0 units=km normamps=900",
    ]
    for k in range(1, buses):
        parent = k - 1 if rng.random() < 0.95 else rng.randrange(k)
        lines.append(f"new line.l{k} bus1=b{parent} bus2=b{k} linecode=c length=0.05 units=km")
        if k % 3 == 0:  # the models are constant power, impedance and current
            lines.append(
                f"new load.d{k} bus1=b{k}.{rng.randint(1, 3)} phases=1 kv=19.92 pf=0.95 "
                f"kw={rng.uniform(1, 4):.2f} model={rng.choice((1, 1, 1, 1, 2, 5))}"
            )
    return "\n".join([*lines, "set voltagebases=[34.5]", "calcv", ""])


def long_row(folder: Path) -> Row:
    script, model, shares = folder / "long.dss", folder / "long.json", list[float]()
    script.write_text(long_feeder(28_000))

    def holds(_: Any) -> bool:
        shares.append(share_of_its_error(model, script))
        return shares[0] <= 1

    return Row(
        "closed form of a random feeder of 84,000 nodes",
        algpf("equivalent", script, "--closed-form", "--output", model, timeout=900),
        check=holds,
        remark=lambda answer: f"{summary(answer)}; OpenDSS is within {shares[0]:.0%} of that",
        max_gigabytes=2,
    )


def rows(folder: Path) -> Iterator[Row]:
    yield long_row(folder)
    if (root := os.environ.get("OPENDSS_FEEDERS")) is None:
        print("Set OPENDSS_FEEDERS to the folder of the IEEE feeders.", file=sys.stderr)
        return
    for name, power in UTILITIES.items():
        if Path(root, name).exists():
            yield from utility_rows(Path(root, name).resolve(), power, folder)
    if (script := Path(root, "J1/Master_withPV.dss").resolve()).exists():
        yield sunny_row(script, folder)
        yield regulated_row(script, Mirror(folder / "copies").copy(script), "J1", True)
    for name, (least, power) in FEEDERS.items():
        script, label = Path(root, name).resolve(), name.partition("/")[0]
        copy, gaps = Mirror(folder / "copies").copy(script), list[float]()

        def agrees(answer: Any) -> bool:
            gaps.append(voltage_gap(script, copy, least))  # noqa: B023
            return gaps[0] < 1e-6 and draws(power, answer)  # noqa: B023

        yield Row(
            f"solution of {label} at V = 0.9",
            algpf("solve", script, "--set", "V=0.9"),
            check=agrees,
            remark=lambda _: f"voltages within {gaps[0]:.0e} of OpenDSS's",  # noqa: B023
        )
        is_large = label == "8500-Node"
        if is_large or label in ("13Bus", "34Bus", "123Bus"):
            yield regulated_row(script, copy, label, is_large)
        peers = [
            replace(
                python(PEER.format(script=copy, is_margin=kind, keep=KEEP), 300), label="OpenDSS"
            )
            for kind in (True, False)
        ]
        yield Row(
            f"margin of {label}",
            algpf("margin", script),
            peers[:is_large],
            check=lambda answer: answer["cause"] == "fold" and answer["lam"] >= least,  # noqa: B023
            agree=lambda ours, theirs: 0 <= ours["lam"] - theirs < 0.01,
            remark=lambda answer: f"lam = {answer['lam']:.6f}",
            max_seconds=15 if is_large else None,
            max_gigabytes=2 if is_large else None,
        )
    yield Row(
        "ZIP model of 8500-Node",
        algpf("equivalent", script, "--zip", 0.9, 1.1),
        peers[1:],
        agree=within_its_error,
        min_speedup=1,
        max_gigabytes=2,
    )
    yield Row(
        "closed form of 8500-Node in V, lam",
        algpf("equivalent", script, "--closed-form", timeout=300),
        check=lambda answer: answer["closed_form"]["error"] <= 1e-4,
        remark=lambda answer: "{terms} terms, error {error:g}".format(**answer["closed_form"]),
        max_seconds=8,
        max_gigabytes=0.4,
    )
    script, joined = Path(root, "123Bus/IEEE123Master.dss").resolve(), folder / "joined.m"

    def miss(_: Any) -> float:
        return abs(api.margin(joined).lam / joint_margin("case9", 5, script) - 1)

    yield Row(
        "closed form of 123Bus, attached to case9",
        algpf("equivalent", script, "--closed-form", "--attach", "case9:5", "--output", joined),
        check=lambda answer: miss(answer) < 1e-3,
        remark=lambda answer: f"its margin is within {miss(answer):.0e} of the joint model's",
    )
