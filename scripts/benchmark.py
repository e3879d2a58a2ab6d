"""Time algpf beside whichever peers are installed, and check that the answers agree.

Prints a Markdown table for each area. Exits with status 1 if an answer is wrong or missing.
"""

import argparse
import importlib
import pkgutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import benchmarks
from benchmarks.harness import Job, Row, Timing, measure

AREAS = [
    module.name
    for module in pkgutil.iter_modules(benchmarks.__path__)
    if module.name != "harness" and not module.name.startswith("_")
]
HEADER = "| job | algpf | peers | speed-up | target | answer |\n|---|---|---|---|---|---|"


def best_of(job: Job, folder: Path, repeats: int) -> Timing:
    """Repeat short jobs, whose times are the noisiest."""
    timings = [measure(job, folder)]
    while len(timings) < repeats and timings[0].failure is None and timings[0].seconds < 1:
        timings.append(measure(job, folder))
    return min(timings, key=lambda timing: (timing.failure is None, timing.seconds))


def cost(timing: Timing) -> str:
    if timing.failure == "timeout":
        return f"over {timing.seconds:.0f} s"
    return timing.failure or f"{timing.seconds:.3g} s, {timing.megabytes:.0f} MB"


def targets(row: Row, ours: Timing, fastest: Timing | None) -> str:
    outcomes = []
    if row.max_seconds is not None:
        outcomes.append((f"{row.max_seconds:g} s", ours.seconds <= row.max_seconds))
    if row.max_gigabytes is not None:
        outcomes.append((f"{row.max_gigabytes:g} GB", ours.megabytes <= 1e3 * row.max_gigabytes))
    if row.min_speedup is not None and fastest is not None:
        outcomes.append(
            (f"{row.min_speedup:g}x", fastest.seconds >= row.min_speedup * ours.seconds)
        )
    if row.max_memory_ratio is not None and fastest is not None and not fastest.failure:
        allowed = row.max_memory_ratio * fastest.megabytes
        outcomes.append((f"{row.max_memory_ratio:g}x the memory", ours.megabytes <= allowed))
    return ", ".join(f"{goal} {'met' if met else 'MISSED'}" for goal, met in outcomes)


def report(row: Row, folder: Path, repeats: int, peer_timeout: float) -> bool:
    """Print the row, and return whether every answer was right."""
    ours = best_of(row.ours, folder, repeats)
    if ours.failure:
        print(f"| {row.name} | {cost(ours)} | | | MISSED | none |", flush=True)
        return False
    # A peer that was stopped any sooner would say nothing of the target.
    needed = 1.1 * max(row.min_speedup or 1, 1) * ours.seconds
    jobs = [replace(job, timeout=min(max(job.timeout, needed), peer_timeout)) for job in row.peers]
    peers = [(job.label, best_of(job, folder, repeats)) for job in jobs if peer_timeout > 0]
    verdicts = [("checked", row.check(ours.answer))] if row.check else []
    verdicts += [
        (f"agrees with {label}", row.agree(ours.answer, timing.answer))
        for label, timing in peers
        if timing.failure is None
    ]
    timed = [timing for _, timing in peers if timing.failure in (None, "timeout")]
    fastest = min(timed, key=lambda timing: timing.seconds, default=None)
    ratio = ""
    if fastest is not None:
        ratio = f"{'over ' if fastest.failure else ''}{fastest.seconds / ours.seconds:.3g}x"
    remarks = [claim if holds else f"FAILED: {claim}" for claim, holds in verdicts]
    cells = [
        row.name,
        cost(ours),
        "; ".join(f"{label} {cost(timing)}" for label, timing in peers),
        ratio,
        targets(row, ours, fastest),
        "; ".join(filter(None, [row.remark(ours.answer), *remarks])),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return all(holds for _, holds in verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("areas", nargs="*", metavar="AREA", help=f"any of {', '.join(AREAS)}")
    parser.add_argument("--match", default="", help="only the rows whose name contains this")
    parser.add_argument("--repeats", type=int, default=3, help="runs of a job under a second")
    parser.add_argument(
        "--peer-timeout", type=float, default=600, help="seconds for a peer at most; 0 skips peers"
    )
    options = parser.parse_args()
    if strangers := sorted(set(options.areas) - set(AREAS)):
        parser.error(f"there is no area {strangers[0]}")
    right = True
    for area in options.areas or AREAS:
        module = importlib.import_module(f"benchmarks.{area}")
        print(f"\n### {area.capitalize()}\n\n{HEADER}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for row in module.rows(Path(folder)):
                if options.match in row.name:
                    right &= report(row, Path(folder), options.repeats, options.peer_timeout)
    return 0 if right else 1


if __name__ == "__main__":
    sys.exit(main())
