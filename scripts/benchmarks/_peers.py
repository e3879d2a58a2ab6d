"""The jobs of msolve, Singular and our last release, and how to read what they print."""

import os
import re
from pathlib import Path

from flint import fmpq, fmpq_mpoly

from algpf.algebra.polynomials.formats import write_msolve, write_singular
from algpf.algebra.polynomials.polynomial import Polynomial
from algpf.algebra.polynomials.system import PolynomialSystem, ring
from algpf.runtime.resources import available_cores
from benchmarks.harness import Job


def released(*arguments: str, timeout: float) -> list[Job]:
    """Return our command in release 921c4d0, if `ALGPF_RELEASE` is the path of its program."""
    if not (program := os.environ.get("ALGPF_RELEASE")):
        return []
    command = ["env", "-u", "PYTHONPATH", program, *arguments, "--json"]
    return [Job("release 921c4d0", command, timeout=timeout)]


def msolve_basis(output: str) -> list[str]:
    """Return the polynomials that `msolve -g 2` printed."""
    return "".join(output[output.index("[") + 1 : output.rindex("]")].split()).split(",")


def read_polynomial(text: str, names: tuple[str, ...]) -> fmpq_mpoly:
    """Read a sum of terms such as `-3/4*x^2*y`."""
    terms = {}
    for sign, term in re.findall(r"([+-]?)([^+-]+)", text.strip()):
        value, powers = fmpq(-1 if sign == "-" else 1), dict.fromkeys(names, 0)
        for factor in term.split("*"):
            name, _, power = factor.partition("^")
            if name in powers:
                powers[name] = int(power or 1)
            else:
                value *= fmpq(factor)
        terms[tuple(powers.values())] = value
    return ring(names).from_dict(terms)


def eliminations(system: PolynomialSystem, stem: Path, timeout: float) -> list[Job]:
    """Return msolve and Singular, each finding the relation among the system's parameters."""
    kept = system.parameters

    def relation(texts: list[str]) -> Polynomial:
        common = ring(kept).constant(0)
        for text in texts:
            if set(re.findall(r"[A-Za-z]\w*", text)) <= set(kept):
                common = common.gcd(read_polynomial(text, kept))
        return Polynomial(common)

    for_msolve, for_singular = stem.with_suffix(".ms"), stem.with_suffix(".sing")
    for_msolve.write_text(write_msolve(system))
    product = "*".join(system.variables)
    for_singular.write_text(
        f"{write_singular(system)}\nshort = 0; string(eliminate(F, {product})); quit;\n"
    )
    msolve = ["msolve", "-t", str(available_cores()), "-g", "2", "-e", str(len(system.variables))]
    return [
        Job(
            "msolve",
            [*msolve, "-f", for_msolve],
            lambda out: relation(msolve_basis(out)),
            timeout=timeout,
        ),
        Job(
            "Singular",
            ["Singular", "-q", for_singular],
            lambda out: relation(out.split(",")),
            timeout=timeout,
        ),
    ]
