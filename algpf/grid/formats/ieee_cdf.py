"""The IEEE Common Data Format of 1973: a title, then cards of buses and of branches."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from algpf.grid.formats.places import at_line, located
from algpf.grid.formats.psse.records import Record
from algpf.grid.model.data import NetworkData
from algpf.grid.model.elements import Branch, Bus, BusType, Generator
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, read_text, some

MAX_CARD = 1000  # characters; the standard has 132

# Each field with its last column. A bus's fields follow its number and name, in columns 1 to 17.
_BUS = {
    "area": 20, "zone": 23, "type": 26, "voltage": 33, "angle": 40, "load MW": 49, "load MVAr": 58,
    "generation MW": 67, "generation MVAr": 75, "base kV": 83, "desired volts": 90, "maximum": 98,
    "minimum": 106, "G": 114, "B": 122, "remote bus": 127,
}  # fmt: skip
_BRANCH = {
    "tap bus": 4, "Z bus": 9, "area": 12, "zone": 15, "circuit": 17, "type": 19, "R": 29, "X": 40,
    "B": 50, "rating 1": 55, "rating 2": 61, "rating 3": 67, "control bus": 72, "side": 74,
    "ratio": 82, "angle": 90,
}  # fmt: skip
_NAME_END = 17
_TYPES: tuple[BusType, ...] = ("pq", "pq", "pv", "slack")
_WORD = re.compile(r"-?(?:[^\s,-]|(?<=[EeDd])-)+|-")  # a minus sign may touch the field before it

Card = tuple[str, str]  # its text and its place


def read(path: Path) -> NetworkData:
    return parse_cdf(read_text(path), printable(str(path)), path.stem)


def parse_cdf(text: str, source: str = "the case", name: str = "network") -> NetworkData:
    lines = enumerate(text.split("\n"), 1)
    cards = [(line.expandtabs(), at_line(source, k)) for k, line in lines if line.strip()]
    start, bus_cards = _section(cards, "BUS", source)
    base = _base(cards[:start], source)
    places: dict[str, list[str]] = {"bus": [], "gen": [], "branch": []}
    buses, generators, branches, remote, controlled = [], [], [], [], 0
    usual_ends = {_reactive_load_end(card) for card, _ in bus_cards} - {None}
    for card, place in bus_cards:
        head = Record(card[:_NAME_END].split(None, 1) or [""], place, names=["bus number"])
        number, record = head.integer(0, None), _bus_fields(card, place, usual_ends)
        if number < 1:
            raise head.error("a bus number must be positive.")
        kind = _TYPES[record.code(2, "the bus type", range(4), 0)]
        pd, qd, pg, qg, high, low = (record.number(k) / base for k in (5, 6, 7, 8, 11, 12))
        voltage = record.number(3) or Fraction(1)
        buses.append(
            Bus(
                number, kind, pd, qd, record.number(13), record.number(14), voltage,
                record.number(4), base_kv=record.number(9), area=record.number(0, 1),
                zone=record.number(1, 1), name=head.text(1),
            )
        )  # fmt: skip
        places["bus"].append(place)
        if kind == "pq" and (pg or qg):
            generators.append(Generator(number, pg, qg, voltage, qmin=qg, qmax=qg))
        elif kind != "pq":
            limits = (low, high) if low or high else (None, None)
            held = record.number(10) or voltage
            generators.append(Generator(number, pg, qg, held, None, None, *limits))
            remote += [number] * (record.integer(15) not in (0, number))
        places["gen"] += [place] * (len(generators) - len(places["gen"]))
    for card, place in _section(cards, "BRANCH", source)[1]:
        record = _fields(card, place, _BRANCH, 0)
        r, x, b, ratio, angle = (record.number(k) for k in (6, 7, 8, 14, 15))
        first, second, third = (record.number(k) / base or None for k in (9, 10, 11))
        with located(place, {}):
            ends = record.integer(0), record.integer(1)
            branches.append(Branch(*ends, r, x, b, ratio, angle, first, second, third))
        places["branch"].append(place)
        controlled += record.code(5, "the branch type", range(5), 0) > 1
    notes = [
        f"Left out: the automatic control of {controlled} transformer(s), which keep their ratios."
    ] * bool(controlled)
    if remote:
        notes.append(f"Left out: remote voltage control; bus {some(remote)} holds its own.")
    with located(source, places):
        return NetworkData(buses, branches, generators, base_mva=base, name=name, notes=notes)


def _section(cards: list[Card], kind: str, source: str) -> tuple[int, list[Card]]:
    """Return the position of a section's heading, and its cards."""
    words = [card[:MAX_CARD].upper().split()[:3] for card, _ in cards]
    if (heading := [kind, "DATA", "FOLLOWS"]) not in words:
        raise InputError(f"{source}: there is no line {kind} DATA FOLLOWS.")
    start = words.index(heading)
    for end in range(start + 1, len(cards)):
        if words[end][:1] == ["-999"]:
            return start, cards[start + 1 : end]
    raise InputError(f"{source}: the file is cut off in the {kind.lower()} data, before its -999.")


def _base(titles: list[Card], source: str) -> Fraction:
    """The base is the word of the title that touches columns 32 to 37."""
    card, place = titles[-1] if titles else ("", source)
    found = [w[0] for w in re.finditer(r"\S+", card[:MAX_CARD]) if w.start() < 37 and w.end() > 31]
    if (
        len(found) != 1
        or not re.fullmatch(r"[0-9]{1,9}\.?[0-9]{0,9}", found[0])
        or not Fraction(found[0])
    ):
        raise InputError(f"{place}: the title needs the MVA base in its columns 32 to 37.")
    return Fraction(found[0])


def _reactive_load_end(card: str) -> int | None:
    """The standard ends that field at column 59, and many files at 58. Tell which, if one can."""
    at_58, at_59, at_60 = tuple(card[57:60].ljust(3))
    if at_58 != " " and at_59 in " -":
        return 58
    if at_59 != " " and at_60 in " -":
        return 59
    return 58 if at_58 == " " != at_59 else None


def _bus_fields(card: str, place: str, usual_ends: set[int | None]) -> Record:
    """Where the reactive load touches the generation, the other cards tell which has column 59."""
    end = _reactive_load_end(card)
    if end is None and card[58:59].strip() and " " not in card[58:67]:
        if len(usual_ends) != 1:
            raise InputError(
                f"{place}: the columns are ambiguous, as column 59 may end the load MVAr or begin "
                "the generation MW. Put a space between the two."
            )
        (end,) = usual_ends
    return _fields(card, place, _BUS | {"load MVAr": end or 58}, _NAME_END)


def _fields(card: str, place: str, layout: dict[str, int], first: int) -> Record:
    """Cut a card at its columns. Many files stray from them, and then no field may be blank."""
    if len(card) > MAX_CARD:
        raise InputError(f"{place}: the line is longer than the limit of {MAX_CARD} characters.")
    edges = [first, *layout.values()]
    fields = [card[start:end] for start, end in pairwise(edges)]
    if any(len(field.split()) > 1 for field in fields) or any(_cuts(card, edges)):
        fields = _WORD.findall(card[first:])
        if len(fields) < len(layout) or next(_cuts(card, edges[:2])):
            raise InputError(
                f"{place}: the fields are not in their columns, and too few to be told by order."
            )
    return Record(fields, place, names=list(layout))


def _cuts(card: str, edges: list[int]) -> Iterator[bool]:
    """Whether each edge falls inside a number, and not before one that fills its field."""
    for edge, end in pairwise(edges):
        inside = edge > 0 and len(card[edge - 1 : edge + 1].strip()) == 2 and card[edge] != "-"
        yield inside and " " in card[edge:end].ljust(end - edge)
