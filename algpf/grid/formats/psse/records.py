"""The records and sections of a PSS/E RAW file, versions 29 to 35."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from algpf.runtime.errors import InputError
from algpf.runtime.numbers import exact
from algpf.runtime.text import printable

VERSIONS = range(29, 36)

SECTIONS = (
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area",
    "two-terminal DC line", "VSC DC line", "impedance correction", "multi-terminal DC line",
    "multi-section line", "zone", "inter-area transfer", "owner", "FACTS device", "switched shunt",
    "GNE device", "induction machine", "substation",
)  # fmt: skip
_SINCE = {
    "fixed shunt": 31, "GNE device": 32, "induction machine": 33, "switching device": 34,
    "substation": 34,
}  # fmt: skip
_END_OF = re.compile(
    r"(?i)end of (bus|load|fixed shunt|generator|branch|transformer|switched shunt) data"
)
_VERSION_IN_COMMENT = re.compile(r"(?i)PSS.{0,5}?E[- ]?([23][0-9])\b")
# A name may hold apostrophes, so its closing one is the first that a field's end follows.
_NAME = r"""[^']*+(?:'[^',]*+){0,6}?(?='\s*+(?:[-+.,/"0-9]|$)|'\s++')|[^']*+"""
_FIELD = re.compile(rf"""\s*+(?:'({_NAME})'|"([^"]*+)"|([^\s,/'"]*+))\s*+(,?)""")
_IS_NUMBER = re.compile(r"[-+.0-9EeDd]+")


@lru_cache(maxsize=1 << 16)
def _number(text: str) -> Fraction:
    return exact(text.replace("D", "E").replace("d", "e"), "")


@dataclass(frozen=True)
class Record:
    """One line. A field that is empty or left off takes its default."""

    fields: list[str]
    place: str
    comment: str = ""
    names: Sequence[str] = ()  # of the fields, in a file that names them

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def label(self, position: int) -> str:
        return f"field {self.names[position] if position < len(self.names) else position + 1}"

    def text(self, position: int) -> str:
        return self.fields[position].strip() if position < len(self.fields) else ""

    def number(self, position: int, default: Fraction | int | None = 0) -> Fraction:
        text = self.text(position)
        if not text:
            if default is None:
                raise self.error(f"{self.label(position)} is missing, and has no default.")
            return Fraction(default)
        try:
            return _number(text)
        except InputError:
            return exact(printable(text), f"{self.place}, {self.label(position)}")

    def integer(self, position: int, default: int | None = 0) -> int:
        value = self.number(position, default)
        if value.denominator != 1 or abs(value) >= 10**15:
            raise self.error(f"{self.label(position)} must be a whole number below 1e15.")
        return value.numerator

    def code(self, position: int, name: str, allowed: range, default: int = 1) -> int:
        value = self.integer(position, default)
        if value not in allowed:
            raise self.error(f"{name} is {value}, and must be {allowed[0]} to {allowed[-1]}.")
        return value

    def positive(self, position: int, name: str, default: Fraction | int) -> Fraction:
        """Programs also write 0 to mean the default."""
        value = self.number(position) or Fraction(default)
        if value <= 0:
            raise self.error(f"{name} must be positive.")
        return value


@dataclass(frozen=True)
class RawFile:
    version: int
    base_mva: Fraction
    sections: dict[str, list[Record]]
    notes: list[str]


def parse_raw(text: str, source: str) -> RawFile:
    lines = (
        (line, f"{source}, line {number}")
        for number, line in enumerate(text.split("\n"), 1)
        if not line.lstrip().startswith("@!")
    )
    header = next(_records(lines), None)
    if header is None:
        raise InputError(f"{source} is empty.")
    if not header.text(0).isdigit() and header.text(0):
        raise header.error("this is not a RAW file, which begins with IC, SBASE and its version.")
    next(lines, None)  # two lines of free text
    next(lines, None)
    records = list(_records(lines))
    said = _VERSION_IN_COMMENT.search(header.comment)
    version, notes = header.integer(2) or (int(said[1]) if said else 0), []
    if not version:
        version = _version_by_layout(header, records, source)
        notes.append(f"The file names no version, and is laid out like version {version}.")
    if version not in VERSIONS:
        raise header.error(f"the file is version {version}; RAW versions 29 to 35 are read.")
    return raw_file(header, version, _sections(records, version, source), notes)


def raw_file(
    header: Record, version: int, sections: dict[str, list[Record]], notes: list[str]
) -> RawFile:
    if header.integer(0):
        if not any(bus.integer(3) == 3 for bus in sections["bus"]):
            raise header.error("this change case (IC is not 0) has no slack. Save the whole case.")
        notes.append("IC marks the file as a change case, but it is read as a whole network.")
    return RawFile(version, header.positive(1, "SBASE", 100), sections, notes)


def _version_by_layout(header: Record, records: list[Record], source: str) -> int:
    """Versions differ in their fixed shunts, in names of lines, and in switched shunts."""
    unknown = header.error(
        "the file names no version, and its layout is none of 29 to 33. If it is version 34 or "
        "35, put that number after SBASE."
    )
    ends = [k for k, record in enumerate(records) if record.text(0) == "0"]
    if len(ends) < 3 or not records[0].text(0).isdigit() or _name_position(records[0], 2):
        raise unknown
    version = 30 if len(records[ends[1] + 1].fields) > 5 else 33  # a generator or a fixed shunt
    sections = _sections(records, version, source)
    if any(_name_position(line, 3) for line in sections["branch"]):
        raise unknown
    layouts = {5: 29, 6: 30} if version == 30 else {6: 31, 8: 33}  # by the position of RMIDNT
    found = {layouts.get(_name_position(shunt, 5), 0) for shunt in sections["switched shunt"]}
    if len(found) > 1 or 0 in found:
        raise header.error("the switched shunts do not show the version. Put it after SBASE.")
    return found.pop() if found else version


def _name_position(record: Record, first: int) -> int:
    """Return the first position from this one that holds no number, or 0."""
    later = enumerate(record.fields[first:], first)
    return next((k for k, text in later if text and not _IS_NUMBER.fullmatch(text)), 0)


def _records(lines: Iterator[tuple[str, str]]) -> Iterator[Record]:
    for line, place in lines:
        if (record := split_line(line, place)).fields:
            yield record
            if record.fields[0] in ("Q", "q"):
                return


def split_line(line: str, place: str) -> Record:
    """Commas or blanks separate fields, and a slash starts a comment."""
    fields, position = [], 0
    while (match := _FIELD.match(line, position)) and (match[3] != "" or match[4]):
        fields.append(match[1].replace("''", "'") if match[1] else match[2] or match[3] or "")
        position = match.end()
    if line[position:].lstrip()[:1] in ("'", '"'):
        raise InputError(f"{place}: a quotation mark is never closed.")
    return Record(fields, place, line[position:])


def sections_of(version: int) -> list[str]:
    """Return the sections that a version has, in their order."""
    names = [name for name in SECTIONS if version >= _SINCE.get(name, 0)]
    if version < 31:
        names.remove("switched shunt")
        names.insert(names.index("impedance correction"), "switched shunt")
    return names


def _sections(records: list[Record], version: int, source: str) -> dict[str, list[Record]]:
    has_end = bool(records) and records[-1].fields[0] in ("Q", "q")
    records = records[:-1] if has_end else records
    names = sections_of(version)
    if version > 33 and records and not re.fullmatch(r"0*[1-9][0-9]*", records[0].text(0)):
        names.insert(0, "system-wide")
    sections: dict[str, list[Record]] = {name: [] for name in ("system-wide", *SECTIONS)}
    position = 0
    for name in names:
        first = position
        while position < len(records) and not _ends(name, records[position], version):
            count = 1 if name != "transformer" else 5 if records[position].integer(2) else 4
            if position + count > len(records):
                raise records[position].error("the file ends inside this transformer.")
            position += count
        sections[name] = records[first:position]
        if first < position < len(records):
            _check_end(name, records[position], version)
        # Many programs stop after the transformers, but no whole file stops inside a section.
        needed = first < position or names.index(name) <= names.index("transformer")
        if position >= len(records) and needed and not has_end:
            raise InputError(f"{source}: the file is cut off in the {name} data.")
        position += 1
    return sections


def _check_end(section: str, record: Record, version: int) -> None:
    """Sections are known only by their order, so a lost one would shift the rest unseen."""
    said = _END_OF.search(record.comment)
    if said and said[1].lower() != section:
        raise record.error(
            f"this ends the {said[1].lower()} data, where version {version} has the {section} "
            "data. An earlier section, or the 0 that ends it, is missing."
        )


def _ends(section: str, record: Record, version: int) -> bool:
    if record.text(0) != "0":
        return False
    continues = section == "GNE device" or (section == "impedance correction" and version > 33)
    return len(record.fields) == 1 or not continues
