"""Bases in other orders than grevlex, and proofs, compared term by term with Singular's."""

import json
from collections.abc import Iterator
from pathlib import Path

from algpf import Polynomial
from algpf.algebra.polynomials.conversion import as_system
from algpf.algebra.polynomials.formats import write_msolve, write_singular
from algpf.algebra.polynomials.system import PolynomialSystem
from benchmarks._systems import cyclic, katsura
from benchmarks.harness import Job, Row, algpf


def row(name: str, system: PolynomialSystem, folder: Path, commands: str, *options: str) -> Row:
    stem = "".join(filter(str.isalnum, name))
    (folder / f"{stem}.ms").write_text(write_msolve(system))
    script = f"option(redSB);\n{write_singular(system)}{commands}\nshort = 0; string(G); quit;\n"
    (folder / f"{stem}.sing").write_text(script)

    def ours(text: str) -> tuple[str, set[Polynomial]]:
        found = json.loads(text)
        return found["assurance"], set(map(Polynomial.from_dict, found["basis"]))

    def theirs(text: str) -> set[Polynomial]:
        return set(map(Polynomial, as_system(text.split(","), system.variables).equations))

    return Row(
        name,
        algpf("groebner", f"{stem}.ms", *options, answer=ours),
        [Job("Singular", ["Singular", "-q", f"{stem}.sing"], theirs, timeout=30)],
        check=lambda found: found[0] == ("proved" if "--verify" in options else "probabilistic"),
        agree=lambda found, expected: found[1] == expected,
        remark=lambda found: f"{len(found[1])} polynomials, {found[0]}",
    )


def rows(folder: Path) -> Iterator[Row]:
    def fglm(order: str) -> str:
        return f"ideal B = std(F); ring S = 0, ({{}}), {order}; ideal G = fglm(R, B);"

    for label, system in (("Katsura in 7 unknowns", katsura(7)), ("cyclic-6", cyclic(6))):
        size, names = len(system.variables), ", ".join(system.variables)
        for ours, theirs in (
            ("lex", "lp"),
            ("grlex", "Dp"),
            ("grevlex:3,grevlex", f"(dp(3), dp({size - 3}))"),
        ):
            commands = fglm(theirs).format(names)
            yield row(f"{label}, {ours} over Q", system, folder, commands, "--order", ours)
        yield row(f"{label}, grevlex with proof", system, folder, "ideal G = std(F);", "--verify")
