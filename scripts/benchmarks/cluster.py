"""What a Dask cluster costs: worker processes on this machine against as many threads.

The cluster is started beforehand, and stays up, idle, while the threads are timed.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import algpf
from algpf.runtime.resources import available_cores
from benchmarks.harness import Row, python

SECONDS = 60
OVERHEAD = 0.2
SWEEP = "algpf.sweep('case9', dict(lam=(0.5, 2.5)), samples={samples}, **options)"
ELIMINATION = "algpf.boundary('case4gs', ['Pd2', 'Pd3'], method='exact', **options)"


def samples_for(seconds: float) -> int:
    """Return the size of a sweep that takes about this long here."""

    def timed(samples: int) -> float:
        started = time.perf_counter()
        algpf.sweep("case9", {"lam": (0.5, 2.5)}, samples=samples)
        return time.perf_counter() - started

    probe = 64 * available_cores()
    timed(1)  # imports
    return round(probe * seconds / timed(probe))


def compare(name: str, call: str, address: str, min_speedup: float | None = None) -> Row:
    code = "import json, algpf; options = {!r}; print(json.dumps({}.to_dict()))"
    cluster, threads = (
        python(code.format(options, call), timeout=600) for options in ({"scheduler": address}, {})
    )
    return Row(name, cluster, [replace(threads, label="local threads")], min_speedup=min_speedup)


def rows(folder: Path) -> Iterator[Row]:
    if find_spec("distributed") is None:
        print("| needs algpf[cluster] | | | | | |")
        return
    from distributed import LocalCluster

    samples = samples_for(SECONDS)
    with LocalCluster(
        n_workers=available_cores(),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=folder,
    ) as cluster:
        address = cluster.scheduler_address
        name = f"homotopy on a cluster: {samples} points of case9, about a minute"
        yield compare(name, SWEEP.format(samples=samples), address, round(1 / (1 + OVERHEAD), 3))
        yield compare("a short elimination on a cluster: boundary of case4gs", ELIMINATION, address)
