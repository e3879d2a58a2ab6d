"""Coverage-guided fuzzing of algpf's own parsers. Needs `pip install atheris openpyxl`.

    python scripts/fuzz.py TARGET [libFuzzer options, such as -max_total_time=60]

An input may be read or refused with an AlgpfError. Any other exception, or a run of over 20
seconds, ends the search and leaves the input in the current folder.
"""

import io
import random
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["algpf"]):
    from algpf.algebra.polynomials.formats import read_msolve
    from algpf.dynamics.equations import make_polynomial
    from algpf.grid.formats.ieee_cdf import parse_cdf
    from algpf.grid.formats.matpower import parse_matpower
    from algpf.grid.formats.matpower_writer import matpower_text
    from algpf.grid.formats.psse.assembly import parse_psse
    from algpf.grid.formats.sheets import text_page
    from algpf.grid.formats.spreadsheet import from_pages
    from algpf.grid.formats.workbook import workbook_pages
    from algpf.grid.network import Network
    from algpf.runtime.errors import AlgpfError
    from algpf.runtime.text import decode
    from algpf.studies.stability.dynamic_model import description_of

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "data" / "formats"

_EXTREMES = [b"", *b"0 1 2 3 4 -1 0.5 1e400 1e-400 99999999999 Inf NaN 1/0 [] 10^9".split()]
_STATEMENTS = """define_constants; a = [1 -2 ...
 3; 4, 5, 6]'; b.c = {'x'; "y"};
%{
%}
for k = 1:2:size(a, 1), if k > 1 && ~isempty(a), a(end+1, :) = sqrt(abs(a(k, :))).^2 / pi;
elseif any(isinf(a(:))), a(:, 1) = []; else a(find(a(:, 1) == 1), 2) = max(sum(a)); end, end
mpc.gencost = [2 0 0 2 1 0 0 0; 1 0 0 2 0 0 1 1; 2 0 0 1 0 0 0 0]; mpc.bus_zip = ones(4, 6) / 3;
clc; disp('x'), [n, ~] = size(a); z = repmat(max(a, 2) * a', 2, 1) / (1 + 2i); z = real(z.^2)';
mpc.dcline = [2 9 1 10 0 0 0 1 1 0 20 -9 9 -7 7 1 0.1]; s = struct('c', loadcase('mesh3')); clear s
"""
_THREE_WINDINGS = (
    "7,9,2,'1',2,3,2,100,0.01,2,'T',1\n100,0.1,20,100,0.1,20,100,0.3,20\n"
    "110,110,0,0,0,0,0,0,1,1,1,1,33,1\n20,21\n110\n7,9,0,"
)
_DC_LINES = {
    "TWO-TERMINAL DC": "'L',1,5,20,200\n7,1,20,5,0.1,9,110,1.5\n9,1,20,15,0.1,9,20,8\n",
    "VSC DC LINE": "'V',1,1\n2,1,1,100,1,9,0.1,5\n7,2,2,-9,0.9\n",
    "MULTI-TERMINAL DC": "'M',2,1,0,1,9\n7,1,9,5,0,9,99,,,,,,5\n9,1,9,5,0,9,99,,,,,,99\n1\n",
}
_RAWX_TABLES = """
"impcor": {"fields": ["itable", "tap", "refact"], "data": [[1, 0.9, 1], [1, 1, 2]]},
"vscdc": {"fields": ["ibus1", "type1", "dcset1", "ibus2", "type2"], "data": [[7, 1, 100, 9, 2]]},
"ntermdc": {"fields": ["name", "mdc", "vconv"], "data": [["M", 1, 9]]},
"ntermdcconv": {"fields": ["name", "ib", "n", "ebas", "setvl"], "data": [["M", 9, 1, 400, 200]]},
"area":"""
_FEEDER = "base_kv,11\nfrom,to,R,X,P,Q\n,,ohm,ohm,kW,kvar\n1,2,0.6,1.2,20,10\n2,3,0,0,10,5\n"
_LOADS = "Loads\nbus,P (kW),Q (kvar)\n7,1,2\n"
_SHEET = "xl/worksheets/sheet1.xml"

_MODELS = [
    """states = ["d", "w"]\nparameters = ["P", "D"]\nangles = ["d"]\nalgebraic = ["v"]
constraints = ["v^2 - 1 + e/4"]\npositive = ["v"]\n[definitions]\ne = "v*sin(d + pi/2)"
[derivatives]\nd = "w"\nw = "(P - e - D*w)/sqrt(2 + v)"\n[values]\nP = 0.5\nD = 1\n[branch]\nd = 0.5
""",
    """matrix = [["-a", 1], [0.5, "b^2/a"]]\n[values]\na = 1\nb = 2\n""",
]


def _read_model(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.toml").write_bytes(text.encode())
        description = description_of(Path(folder, "model.toml"), ())
    make_polynomial(description, (), description.values)


def _written_back(network: Network) -> None:
    """Whatever is read must survive being written."""
    text = matpower_text(network)
    try:
        copy = parse_matpower(text)
    except AlgpfError as error:
        raise AssertionError(f"a written case is refused: {error}") from None
    assert [(b.r, b.x) for b in copy.branches] == [(b.r, b.x) for b in network.branches]


def _read_tables(text: str) -> None:
    _written_back(from_pages({"file": text_page(text, "file")}, "file"))


@cache
def _workbook() -> dict[str, bytes]:
    from openpyxl import Workbook

    book, saved = Workbook(), io.BytesIO()
    for line in _FEEDER.splitlines():
        book.active.append([float(x) if x[:1].isdigit() else x or None for x in line.split(",")])
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _read_workbook(sheet: str) -> None:
    """The input is the XML of the sheet, since a changed archive only fails its checksum."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in (_workbook() | {_SHEET: sheet.encode()}).items():
            archive.writestr(name, data)
    _written_back(from_pages(workbook_pages(packed.getvalue(), "file"), "file"))


def _with_dc_lines(text: str) -> str:
    for section, lines in _DC_LINES.items():
        text = text.replace(f"BEGIN {section} DATA\n", f"\n{lines}")
    return text


def _sample(name: str) -> str:
    return (SAMPLES / name).read_text(encoding="utf-8")


TARGETS: dict[str, tuple[Callable[[str], object], list[str]]] = {
    "matpower": (
        lambda text: _written_back(parse_matpower(text)),
        [_sample("four.m"), _sample("four.m") + _STATEMENTS, _STATEMENTS],
    ),
    "raw": (
        lambda text: _written_back(parse_psse(text)),
        [
            _sample("four_33.raw").replace("7,9,0,", _THREE_WINDINGS),
            _sample("four_35.raw"),
            _with_dc_lines(_sample("four_30.raw"))
            .replace("50.00, 30", "50.00")
            .replace("3.0E-2,1.2E-1", "0,0"),
        ],
    ),
    "rawx": (
        lambda text: _written_back(parse_psse(text)),
        [_sample("four.rawx").replace('"area":', _RAWX_TABLES)],
    ),
    "cdf": (lambda text: _written_back(parse_cdf(text)), [_sample("four.cdf")]),
    "xlsx": (_read_workbook, [_workbook()[_SHEET].decode()]),
    "csv": (
        _read_tables,
        [
            _FEEDER,
            _sample("four.csv") + _LOADS,
            _sample("four.csv").replace(",", ";").replace(".", ","),
        ],
    ),
    "model": (_read_model, _MODELS),
    "system": (
        lambda text: read_msolve(text, "file"),
        ["x,y\n0\nx^2+3/4*y-1,\n(x-y)*(x+2.5)**2\n", "# remark\na,b_1\n65521\na*b_1-1,-a^3\n"],
    ),
}


def _mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Mostly change whole tokens and lines, since changed bytes seldom get past the tokenizer."""
    rng = random.Random(seed)
    pieces = re.findall(rng.choice([rb"[\w.]+|[^\w.]"] * 3 + [rb".*\n|.+"]), data)
    if not pieces or rng.random() < 0.25:
        return atheris.Mutate(data, max_size)
    words = [k for k, piece in enumerate(pieces) if piece.strip(b" \t,;")] or [0]
    for _ in range(rng.randint(1, 3)):
        pieces[rng.choice(words)] = rng.choice([*_EXTREMES, *rng.choices(pieces, k=len(_EXTREMES))])
    return b"".join(pieces)[:max_size]


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
    read, seeds = TARGETS[sys.argv[1]]

    def attempt(data: bytes) -> None:
        try:
            read(decode(data, "file"))
        except AlgpfError as error:
            assert "\n" not in str(error), "a message has several lines"

    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed.encode())
        atheris.Setup(
            [sys.argv[0], corpus, "-timeout=20", *sys.argv[2:]], attempt, custom_mutator=_mutate
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
