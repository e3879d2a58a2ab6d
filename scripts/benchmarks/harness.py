"""Describe a benchmark row, and time its programs as whole processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    """A program to time. `answer` turns its standard output into what is compared.

    With `clock`, the time that counts is the one that this takes from the answer.
    """

    label: str
    command: Sequence[str | Path]
    answer: Callable[[str], Any] = json.loads
    stdin: Path | None = None
    timeout: float = 60
    clock: Callable[[Any], float] | None = None


@dataclass(frozen=True)
class Row:
    """One job of ours beside its peers.

    `check` says whether our answer is right, by a reference figure or a property, and `agree`
    whether a peer's answer is the same as ours. `remark` adds a figure from our answer.
    """

    name: str
    ours: Job
    peers: Sequence[Job] = ()
    check: Callable[[Any], bool] | None = None
    agree: Callable[[Any, Any], bool] = lambda ours, theirs: ours == theirs
    remark: Callable[[Any], str] = lambda answer: ""
    max_seconds: float | None = None
    min_speedup: float | None = None
    max_gigabytes: float | None = None
    max_memory_ratio: float | None = None  # to the fastest peer


@dataclass(frozen=True)
class Timing:
    """What one job cost. `failure` is None if it answered."""

    seconds: float
    megabytes: float
    answer: Any = None
    failure: str | None = None


def algpf(
    *arguments: object, answer: Callable[[str], Any] = json.loads, timeout: float = 60
) -> Job:
    """Return the job that runs our command line with `--json`."""
    command = [sys.executable, "-m", "algpf", *map(str, arguments), "--json"]
    return Job("algpf", command, answer, timeout=timeout)


def python(code: str, timeout: float = 60) -> Job:
    """Return the job that runs Python code, which prints JSON."""
    return Job("algpf", [sys.executable, "-c", code], timeout=timeout)


def locate(program: str | Path) -> str | None:
    """Find a program on the path, or where the passagemath wheels put theirs."""
    bundled = Path(sysconfig.get_path("platlib"), "sage_wheels", "bin")
    return shutil.which(program) or shutil.which(program, path=bundled)


def measure(job: Job, folder: Path) -> Timing:
    """Run the job once in `folder`."""
    program = locate(job.command[0])
    if program is None:
        return Timing(0, 0, failure="not installed")
    stopwatch = [sys.executable, "-I", "-S", Path(__file__).with_name("_stopwatch.py")]
    with (
        tempfile.TemporaryFile() as output,
        open(job.stdin or os.devnull, "rb") as source,
        subprocess.Popen(
            [*stopwatch, program, *job.command[1:]],
            stdin=source,
            stdout=output,
            stderr=subprocess.PIPE,
            cwd=folder,
            start_new_session=True,
        ) as process,
    ):
        try:
            status, seconds, megabytes = map(
                float, process.communicate(timeout=job.timeout)[1].split()
            )
        except subprocess.TimeoutExpired:
            return Timing(job.timeout, 0, failure="timeout")
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
        if status:
            return Timing(seconds, megabytes, failure=f"status {status:.0f}")
        output.seek(0)
        answer = job.answer(output.read().decode())
        return Timing(job.clock(answer) if job.clock else seconds, megabytes, answer)
