"""The records of a PSS/E DYR file, and what the machines in it need from their RAW file."""

import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from algpf.grid.formats.documents import parse_json
from algpf.grid.formats.psse.rawx import lowered, parse_rawx, record_of, rows_of
from algpf.grid.formats.psse.records import Record, parse_raw, split_line
from algpf.runtime.assurance import WARNING
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.text import printable, read_text, some

FIRST_DATUM = 3
"""The position of a model's first number, after its bus, its name and its machine."""

_EVENT = "TOGGLE"  # ANDES keeps the switching of its simulations in the same file
_QUOTES = "'\"\u2018\u2019\u201c\u201d"  # with those that word processors put in
_TOKEN = re.compile(
    rf"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]|(?P<stray>[{_QUOTES}])|/|[^\s,;/{_QUOTES}]+"
)
_RECORD = re.compile(rf"\s*[0-9]+[\s,;]*[{_QUOTES}]\w+ *[{_QUOTES}].*/")
_USERS = ("USRMDL", "USRLOD", "USRBUS", "USRMSC", "USRDCL", "USRFCT", "USRSWS", "USRAUX")


class ModelRecord(NamedTuple):
    """One record. Its bus and machine are read only if the model is known."""

    model: str
    record: Record

    @property
    def machine(self) -> tuple[int, str]:
        return self.record.integer(0, None), self.record.text(2).upper()


class Source(NamedTuple):
    """A generator's identifier and source impedance, and whether it has a step-up transformer."""

    name: str
    resistance: Fraction | None = None
    reactance: Fraction | None = None
    has_transformer: bool = False


def read_dyr(path: FilePath) -> tuple[list[ModelRecord], list[str]]:
    """Return the models of a file, and notes. A record runs over any lines, up to a slash."""
    source, records = printable(str(path)), list[Record]()
    fields, place, hidden = list[str](), "", list[str]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.lstrip().startswith(("@!", "//", "#", "!")):
            continue
        here = f"{source}, line {number}"
        more, comment = _fields_of(line, here)
        if not fields and more in (["0"], ["Q"]):  # how the sections of a RAW file end
            continue
        if not fields and more and not more[0][:1].isdigit() and not set(line) & set(_QUOTES):
            raise InputError(f"{here}: this is no record. Begin a title or a comment with a slash.")
        place, fields = place if fields else here, fields + more
        if fields and comment is not None:
            if _RECORD.match(comment):
                hidden.append(f"line {number}")
            records.append(Record(fields, place))
            fields = []
    if fields:
        raise InputError(f"{place}: no slash ends this record. The file may be cut off.")
    models = [ModelRecord(_model_name(record), record) for record in records]
    events = [each.record.place for each in models if each.model == _EVENT]
    if len(events) == len(models):
        raise InputError(f"{source} has no model. A record reads like: 1 'GENCLS' 1 6.5 0 /")
    notes = []
    if events:
        notes.append(
            f"Left out: {len(events)} switching event(s) of a simulation, from {events[0]}."
        )
    if hidden:
        notes.append(
            f"{WARNING}What follows a slash is a comment, so the further records on "
            f"{some(hidden)} of {source} are left out. Give each a line of its own."
        )
    return [each for each in models if each.model != _EVENT], notes


def read_sources(case: Path) -> tuple[Fraction | None, list[Source]]:
    """Return the frequency of a RAW or RAWX file, if it gives one, and its generators in order."""
    text, source = read_text(case), printable(str(case))
    if text.lstrip().startswith("{"):
        tables = lowered(lowered(parse_json(text, source, numbers_as_text=True)).get("network"))
        raw = parse_rawx(text, source)
        frequency = record_of(rows_of(tables, "caseid", source)[0], "basfrq").number(0)
    else:
        lines = (line for line in text.split("\n") if not line.lstrip().startswith("@!"))
        raw, records = parse_raw(text, source), (split_line(line, source) for line in lines)
        frequency = next(record for record in records if record.fields).number(5)
    first = 9 + (raw.version == 35)  # of ZR, ZX, RT and XT
    return frequency or None, [
        Source(
            record.text(1).upper() or "1",
            record.number(first),
            record.number(first + 1, 1),
            bool(record.number(first + 2) or record.number(first + 3)),
        )
        for record in raw.sections["generator"]
    ]


def _fields_of(line: str, place: str) -> tuple[list[str], str | None]:
    """Return the fields of a line, and the comment after its slash if it has one.

    No datum has a default, so commas are only blanks. Unlike a bus's name, none holds a quote.
    """
    fields: list[str] = []
    for found in _TOKEN.finditer(line):
        if found[0] == "/":
            return fields, line[found.end() :]
        if found["stray"]:
            raise InputError(f"{place}: a quotation mark is never closed.")
        fields.append(found[0].strip(_QUOTES))
    return fields, None


def _model_name(record: Record) -> str:
    name = record.text(1).upper()
    if not name[:1].isalpha():
        raise record.error(
            "a record begins with a bus and the name of a model, as in 1 'GENCLS' 1. A slash may "
            "have ended the one before too early."
        )
    return printable(record.text(3).upper() or name if name in _USERS else name, 40)
