"""Closed-form equivalents: the time to fit one, and what it saves in a parent network."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from algpf import Network, equivalent, load, solve
from algpf.runtime.rebuild import rebuild
from algpf.studies.equivalent.closed import ClosedForm
from benchmarks.harness import Row, algpf, python

SOLAR = {"solar": "Pd32:-0.4,Pd87:-0.4,Pd130:-0.4"}  # in all, the whole load of case141

# Timed inside one process, since start-up takes longer than the margin with models does.
MARGINS = """
import json, time
import algpf

def cost(path):
    network, times = algpf.load(path), []
    for _ in range(3):
        started = time.process_time()
        lam = algpf.margin(network, prove=False).lam
        times.append(time.process_time() - started)
    return [min(times), lam]

print(json.dumps([cost(path) for path in {!r}]))
"""


def with_feeders(parent: Network, feeder: Network, buses: list[int]) -> tuple[Network, Network]:
    """Return the parent with a copy of a feeder at each bus: in full, and as its closed form."""
    ratio, root = feeder.base_mva / parent.base_mva, feeder.slacks[0]
    model, modelled = equivalent(feeder, closed_form=True), parent
    nodes, lines = list(parent.buses), list(parent.branches)
    for copy, at in enumerate(buses, 1):
        number = {bus.id: 10_000 * copy + bus.id for bus in feeder.buses} | {root: at}
        nodes += [
            replace(bus, id=number[bus.id], pd=bus.pd * ratio, qd=bus.qd * ratio)
            for bus in feeder.buses
            if bus.id != root
        ]
        lines += [
            replace(
                b,
                from_bus=number[b.from_bus],
                to_bus=number[b.to_bus],
                r=b.r / ratio,
                x=b.x / ratio,
            )
            for b in feeder.branches
        ]
        modelled = model.attached(modelled, at)
    return parent.replace(buses=nodes, branches=lines), modelled


def holds(case: str, answer: Any, define: dict[str, str] | None = None) -> bool:
    """Check the tolerance, and the stated error against a few full power flows."""
    form, network = rebuild(ClosedForm, answer["closed_form"]), load(case, define=define)
    for v, share, output in ((0.93, 0.4, 0.8), (1.07, 0.97, 0.3)):
        values = dict.fromkeys(define or (), output)
        lam = share * form.limit(v, **values)
        changed = network.with_values({"V": Fraction(v), "lam": lam, **values})
        true = solve(changed, method="newton").solutions[0].p
        if abs(form(v, lam, **values)[0] - true) > form.error * form.base_load:
            return False
    return bool(form.error <= 1e-4)


def summary(answer: Any) -> str:
    return "{terms} terms, error {error:g}".format(**answer["closed_form"])


def rows(folder: Path) -> Iterator[Row]:
    for case, define, seconds in (
        ("case141", None, 2),
        ("case141", SOLAR, 5),
        ("case1197", None, 20),
    ):
        flags = ["--define", f"solar={SOLAR['solar']}", "--param", "solar"] if define else []
        yield Row(
            f"closed form of {case} in V, lam" + ", solar" * bool(define),
            algpf("equivalent", case, "--closed-form", *flags),
            check=partial(holds, case, define=define),
            remark=summary,
            max_seconds=seconds,
        )
    parent, paths = load("case118"), [str(folder / name) for name in ("full.m", "modelled.m")]
    buses = [bus.id for bus in parent.buses if bus.type == "pq" and bus.pd][:50]
    for network, path in zip(with_feeders(parent, load("case141"), buses), paths, strict=True):
        network.save(path)
    yield Row(
        "margin of case118 with 50 copies of case141, as models",
        python(MARGINS.format(paths), timeout=180),
        check=lambda c: c[0][0] > 10 * c[1][0] and abs(c[1][1] / c[0][1] - 1) < 1e-3,
        remark=lambda c: (
            f"{c[1][0]:.3f} s, and {c[0][0] / c[1][0]:.0f} times that in full; "
            f"the margins differ by {abs(c[1][1] / c[0][1] - 1):.0e}"
        ),
    )
