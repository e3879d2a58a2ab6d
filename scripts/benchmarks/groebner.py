"""Reduced grevlex bases beside msolve. Both programs read one file and print the whole basis."""

import hashlib
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from algpf import load
from algpf.algebra.polynomials.formats import write_msolve
from algpf.algebra.polynomials.system import PolynomialSystem
from algpf.grid.formulations.exact import power_flow
from benchmarks._peers import msolve_basis
from benchmarks._systems import cyclic, katsura
from benchmarks.harness import Job, Row

PRIME = 1073741827


def rows(folder: Path) -> Iterator[Row]:
    for name, system in (
        ("Katsura in 11 unknowns", katsura(11)),
        ("Katsura in 12 unknowns", katsura(12)),
        ("cyclic-8", cyclic(8)),
        ("case9", power_flow(load("case9")).system),
    ):
        path = write(folder, name, system, PRIME)
        yield Row(
            f"{name}, modulo a prime, one thread",
            ours(path, 1),
            [msolve(path, "-l", "44")],
            min_speedup=1,
            max_memory_ratio=2,
        )
    rational = ("Katsura in 10 unknowns", katsura(10)), ("cyclic-7", cyclic(7))
    for name, system in rational:
        path = write(folder, name, system, 0)
        yield Row(
            f"{name}, over Q, one thread",
            ours(path, 1),
            [msolve(path)],
            min_speedup=1,
            max_memory_ratio=2,
        )
    for name, system in (
        *rational,
        ("Katsura in 11 unknowns", katsura(11)),
        ("cyclic-8", cyclic(8)),
    ):
        path = write(folder, name, system, 0)
        alone = replace(ours(path, 1), label="one thread")
        yield Row(f"{name}, over Q, two threads", ours(path, 2), [alone], min_speedup=1.6)


def write(folder: Path, name: str, system: PolynomialSystem, modulus: int) -> Path:
    path = folder / f"{name.replace(' ', '_')}_{modulus}.ms"
    path.write_text(write_msolve(system, modulus))
    return path


def digest(polynomials: Sequence[str]) -> str:
    """Hash a basis, without the exponents and coefficients of 1 that only msolve writes."""
    text = ",".join(polynomials).replace(" ", "")
    return hashlib.sha256(re.sub(r"\^1(?!\d)|(?<![\w^])1\*", "", text).encode()).hexdigest()


def ours(path: Path, jobs: int) -> Job:
    command = [sys.executable, "-m", "algpf", "groebner", path, "--jobs", str(jobs)]
    return Job("algpf", command, lambda out: digest(out.split("\n\n")[1].splitlines()), timeout=180)


def msolve(path: Path, *options: str) -> Job:
    command = ["msolve", "-g", "2", *options, "-f", path]
    return Job("msolve", command, lambda out: digest(msolve_basis(out)), timeout=180)
