"""Fitted polynomials as text, as Python and as LaTeX."""

import re
import textwrap
from collections.abc import Sequence

from algpf.numerics.sparse_fit import Monomials

MOST_PRINTED_TERMS = 40
_WIDTH = 96
_LATEX_TERMS_A_LINE = 4


def signed_terms(terms: Monomials, names: Sequence[str], times: str, power: str) -> list[str]:
    """Write each term with its sign, in these spellings of a product and of a power."""
    texts: list[str] = []
    for c, powers in terms:
        pairs = zip(names, powers, strict=False)  # a limit has only the first variables
        factors = [name + power.format(k) * (k > 1) for name, k in pairs if k]
        sign = ("- " if c < 0 else "+ ") if texts else "-" * (c < 0)
        size = [repr(abs(c)).removesuffix(".0")] * (abs(c) != 1 or not factors)
        texts.append(sign + times.join([*size, *factors]))
    return texts or ["0"]


def text_lines(name: str, terms: Monomials, names: Sequence[str], factor: str = "") -> list[str]:
    """Write an equation for a report. A long one is described instead."""
    parts = signed_terms(terms, names, " ", "^{}")
    if len(terms) > MOST_PRINTED_TERMS:
        parts = [f"{len(terms)} terms of degree up to {max(sum(k) for _, k in terms)}"]
    if factor:
        parts[0] = f"{factor} ({parts[0]}"
        parts[-1] += ")"
    return wrapped([f"{name} =", *parts], "  ", "      ")


def python_lines(name: str, terms: Monomials, names: Sequence[str], factor: str = "") -> list[str]:
    """Write a statement of a function's body."""
    parts = wrapped(signed_terms(terms, names, " * ", "**{}"), " " * 8, " " * 8)
    return [f"    {name} = {factor and factor + ' * '}(", *parts, "    )"]


def latex_row(name: str, terms: Monomials, names: Sequence[str], factor: str = "") -> str:
    """Write a row of an align environment."""
    parts = signed_terms(terms, names, r"\,", "^{{{}}}")
    step = _LATEX_TERMS_A_LINE
    body = " \\\\\n  &\\quad ".join(
        " ".join(parts[k : k + step]) for k in range(0, len(parts), step)
    )
    return times_ten(rf"{name} &= {factor} \bigl({body}\bigr)" if factor else f"{name} &= {body}")


def times_ten(text: str) -> str:
    return re.sub(r"(?<=\d)e([+-]\d+)", lambda match: rf" \cdot 10^{{{int(match[1])}}}", text)


def paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH + 2, initial_indent="  ", subsequent_indent="  ")


def centred(name: str, value: float) -> str:
    return f"({name} {'-+'[value < 0]} {abs(value)!r})" if value else name


def wrapped(parts: Sequence[str], first: str, later: str, margin: int = 0) -> list[str]:
    """Fill lines with parts. The first line and the later ones each have their own start."""
    lines = [first + parts[0]]
    for part in parts[1:]:
        if len(lines[-1]) + len(part) < _WIDTH - margin:
            lines[-1] += f" {part}"
        else:
            lines.append(later + part)
    return lines
