"""Read the examples and figures of a manual's page, and compare them with what algpf prints.

A number that is shown must be the printed one, rounded to the digits shown. Beyond that it may be
off by RELATIVE or ABSOLUTE, since the last digits depend on the processor. Words and whole numbers
must be the same. Only timings are masked.

    ```python       runs, in one namespace with the page's other blocks
    ```console      each `$ algpf` line runs, and prints the lines under it
    ```output       lines that the example before it prints
    <!-- ... -->    may hold such blocks, to compute a figure that the prose quotes

`...` on a line of its own stands for lines left out. A decimal of three or more digits in the
prose, a table or a code comment must be one that the page's examples print or use. One that another
program gave is repeated with its source, as in `<!-- quoted from MATPOWER 8.1: 2.582 -->`.
"""

import io
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from typing import NamedTuple

from algpf.cli.app import execute

RELATIVE = 1e-6
ABSOLUTE = 1e-9
ARC_POINTS = 0.1  # The steps along an arc follow the last digits, so their number may be 10% off.

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")
TIMING = re.compile(r"\d[\d.,]* ?(?:ms|s|seconds)\b")
ARC = re.compile(r"\d+(?= \S+ to \S+ \S+ to \S+$)")
QUOTED = re.compile(r"<!-- quoted.*?-->", re.S)
# A decimal that is no part of a name, a setting, a version like 2.4.86, a percentage or a timing.
DECIMAL = re.compile(r"(?<![\w.=\"])\d+\.\d+(?![\w%]|\.\d| m?s\b| times\b)")
VERSIONED = re.compile(r"(?:Python|Linux|Ipopt|matplotlib|scipy|SciPy|sympy)\s+$")


class Example(NamedTuple):
    language: str
    code: str
    shown: tuple[str, ...]


def examples_of(text):
    """Return each block of Python and each command, with the lines that it is shown to print."""
    found = []
    for language, body in BLOCK.findall(text):
        if language == "python":
            found.append(Example(language, body, ()))
        elif language == "console":
            for one in re.split(r"^\$ ", body, flags=re.M)[1:]:
                command, *shown = one.splitlines()
                found.append(Example(language, command, tuple(shown)))
        elif language == "output":
            found[-1] = found[-1]._replace(shown=(*found[-1].shown, *body.splitlines()))
    return found


def rounds_to(shown, printed):
    """Tell whether a number in the manual stands for one that was printed. Both are text."""
    if shown.lstrip("-").isdigit():
        return Decimal(shown) == Decimal(printed)
    half_unit = 0.5 * 10.0 ** Decimal(shown).as_tuple().exponent
    allowed = half_unit + RELATIVE * abs(float(shown)) + ABSOLUTE
    return abs(float(shown) - float(printed)) <= allowed


def same_line(shown, printed):
    shown, printed = (TIMING.sub("a time", " ".join(line.split())) for line in (shown, printed))
    if (points := ARC.search(shown)) and (traced := ARC.search(printed)):
        if abs(int(points[0]) - int(traced[0])) > ARC_POINTS * int(points[0]):
            return False
        shown, printed = ARC.sub("", shown), ARC.sub("", printed)
    ours, theirs = NUMBER.split(shown), NUMBER.split(printed)
    return ours[::2] == theirs[::2] and all(map(rounds_to, ours[1::2], theirs[1::2]))


def missing_lines(shown, printed):
    """Return the shown lines that the printed text lacks, or has in another order."""
    lines, start, missing = printed.splitlines(), 0, []
    for line in shown:
        if line.strip() in ("", "..."):
            continue
        place = next((k for k in range(start, len(lines)) if same_line(line, lines[k])), None)
        if place is None:
            missing.append(line)
        else:
            start = place + 1
    return missing


def figures_of(text):
    """Return the decimals of three or more significant digits in prose, tables and comments.

    So is every value that follows `lam =`. Each is a match, at its place in the text.
    """

    def comments_only(block):
        kept = r"(?m)#.*$|(.)" if block[1] == "python" else r"(.)"
        return re.sub(kept, lambda part: " " if part[1] else part[0], block[0])

    prose = QUOTED.sub(lambda quoted: " " * len(quoted[0]), BLOCK.sub(comments_only, text))
    return [
        figure
        for figure in DECIMAL.finditer(prose)
        if not VERSIONED.search(before := prose[max(figure.start() - 20, 0) : figure.start()])
        and (len(Decimal(figure[0]).as_tuple().digits) >= 3 or re.search(r"lam`? = $", before))
    ]


def unsupported(figures, source):
    """Return the figures to which no number in `source` rounds."""
    numbers = {number.lstrip("-") for number in NUMBER.findall(source)}
    return [figure for figure in figures if not any(rounds_to(figure, n) for n in numbers)]


def run(examples, name):
    """Run examples in the current folder, and return what each printed."""
    names, printed = {}, []
    for language, code, _ in examples:
        with redirect_stdout(io.StringIO()) as text, redirect_stderr(text):
            if language == "python":
                exec(compile(code, name, "exec"), names)  # noqa: S102
            else:
                program, *arguments = shlex.split(code, comments=True)
                assert (program, execute(arguments)) == ("algpf", 0), f"{code}: {text.getvalue()}"
        printed.append(text.getvalue())
    return printed


def wrong_lines(examples, printed):
    """Return a complaint for each example that does not print what is shown for it."""
    return [
        f"{example.code}\ndoes not print\n" + "\n".join(missing) + f"\nbut\n{text}"
        for example, text in zip(examples, printed, strict=True)
        if (missing := missing_lines(example.shown, text))
    ]


def wrong_figures(text, printed):
    """Return a complaint for each figure of a page's prose that its examples do not bear out."""
    inputs = [re.sub("#.*", "", example.code) for example in examples_of(text)]
    source = "\n".join([*printed, *inputs, *QUOTED.findall(text)])
    return [
        f"No example of the page prints {figure}: see tests/manual.py."
        for figure in unsupported([figure[0] for figure in figures_of(text)], source)
    ]
