"""Run a command of algpf with the exact engine already imported, and time that alone."""

import gc
import importlib
import pkgutil
import sys
import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any


def computing(*arguments: object, answer: Callable[[str], Any], timeout: float = 180) -> Any:
    """Return the job, on one thread. Its answer is what `answer` reads, and the seconds."""
    from benchmarks.harness import Job

    def read(output: str) -> tuple[Any, float]:
        text, seconds = output.rstrip().rsplit("\n", 1)
        return answer(text), float(seconds)

    command = [sys.executable, "-P", __file__, *map(str, arguments), "--jobs", "1"]
    return Job("algpf", command, read, timeout=timeout, clock=itemgetter(1))


if __name__ == "__main__":
    from algpf.cli.app import main

    gc.disable()  # as good as the program itself does, before its imports
    for name in ("algebra", "cli", "graphs", "studies.groebner", "studies.solve"):
        package = importlib.import_module(f"algpf.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    started = time.perf_counter()
    try:
        main()
    finally:
        print(time.perf_counter() - started)
