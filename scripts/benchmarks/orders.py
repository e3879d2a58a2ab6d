"""Small bases, other orders, proofs and parameters, beside the better of msolve and Singular.

Our times leave out start-up, which the first row shows. All programs use one thread. msolve
has no proof and no parameters, and of other orders prints only what an elimination keeps.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from algpf import Polynomial
from algpf.algebra.polynomials.conversion import as_system
from algpf.algebra.polynomials.formats import write_msolve, write_singular
from algpf.algebra.polynomials.system import PolynomialSystem, terms_of
from benchmarks._compute import computing
from benchmarks._peers import msolve_basis
from benchmarks._systems import boolean_quadrics, cyclic, katsura, plane_curve
from benchmarks.harness import Job, Row, algpf


def rows(folder: Path) -> Iterator[Row]:
    (folder / "tiny.ms").write_text(write_msolve(katsura(2)))
    yield Row("start-up", algpf("groebner", "tiny.ms", "--method", "f4"))
    for label, system in (("Katsura in 7 unknowns", katsura(7)), ("cyclic-6", cyclic(6))):
        blocks = f"(dp(3), dp({len(system.variables) - 3}))"
        for ours, theirs in ("lex", "lp"), ("grevlex:3,grevlex", blocks):
            name, flags = f"{label}, {ours} over Q", ["--order", ours]
            yield row(folder, name, system, flags, "stdfglm(F)", theirs)
        yield row(folder, f"{label}, grevlex with proof", system, ["--verify"], "std(F)")
    name = "Katsura in 9 unknowns, grevlex with proof"
    yield row(folder, name, katsura(9), ["--verify"], "std(F)")
    yield row(folder, "10 quadrics over GF(2)", boolean_quadrics(10), [], "std(F)", "dp", [], 2)
    name = "Katsura in 8 unknowns, modulo a 32-bit prime"
    yield row(folder, name, katsura(8), [], None, "dp", None, 2**31 + 11)
    name, flags = "implicit equation of a curve of degree 15", ["--eliminate", "t"]
    yield row(folder, name, plane_curve(15), flags, "eliminate(F, t)", "dp", ["-e", "1"])
    yield with_parameters(folder, 5)
    yield with_parameters(folder, 7)


def row(
    folder: Path,
    name: str,
    system: PolynomialSystem,
    flags: list[str],
    call: str | None,
    order: str = "dp",
    msolve: list[str] | None = None,
    modulus: int = 0,
    declaration: str | None = None,
) -> Row:
    """Set our `flags` beside Singular's `call` in its `order`, and beside these flags of msolve."""
    stem = folder / "".join(filter(str.isalnum, name))
    stem.with_suffix(".ms").write_text(write_msolve(system, modulus))
    script = write_singular(system, modulus, order)
    script = script if declaration is None else declaration + script[script.index("\n") :]
    stem.with_suffix(".sing").write_text(
        f"option(redSB);\n{script}ideal G = {call};\nshort = 0; string(G); quit;\n"
    )

    def ours(text: str) -> tuple[str, list[Polynomial]]:
        found = json.loads(text)
        return found["assurance"], list(map(Polynomial.from_dict, found["basis"]))

    def agree(found: tuple[tuple[str, list[Polynomial]], float], texts: list[str]) -> bool:
        basis = found[0][1]
        names = basis[0].variables
        theirs = as_system(texts, names).equations
        if not modulus:
            return set(basis) == set(map(Polynomial, theirs))
        residues = ({m: c.p % modulus for m, c in terms_of(f).items()} for f in theirs)
        return set(basis) == {Polynomial(system.ring.from_dict(terms)) for terms in residues}

    command = ["Singular", "-q", stem.with_suffix(".sing")]
    peers = [Job("Singular", command, lambda text: text.split(","))] if call else []
    if msolve is not None:
        command = ["msolve", "-g", "2", *msolve, "-f", stem.with_suffix(".ms")]
        peers.append(Job("msolve", command, msolve_basis))
    return Row(
        name,
        computing("groebner", stem.with_suffix(".ms"), *flags, "--json", answer=ours),
        peers,
        check=lambda found: found[0][0] == "proved" or "--verify" not in flags,
        agree=agree,
        min_speedup=1,
    )


def with_parameters(folder: Path, size: int) -> Row:
    """Free two constants of Katsura's system."""
    system = replace(katsura(size), parameters=("a", "b"))
    (first, second, *rest), (*_, a, b) = system.equations, system.ring.gens()
    system = replace(system, equations=(first + 1 - a, second - b, *rest))
    declaration = f"ring R = (0, a, b), ({', '.join(system.variables)}), dp;"
    name, flags = f"Katsura in {size} unknowns over Q(a, b)", ["--param", "a", "--param", "b"]
    return row(folder, name, system, flags, "std(F)", declaration=declaration)
