"""The rows of a network's tables as elements, with each fault at its row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from algpf.grid.model.elements import (
    Branch,
    Bus,
    Element,
    ElementError,
    Generator,
    Table,
    as_element,
)
from algpf.runtime.errors import InputError

Fields = Mapping[str, Any]


def elements_of(kind: type[Element], items: Iterable[object], table: Table) -> tuple[Element, ...]:
    elements = []
    for row, item in enumerate(items):
        try:
            elements.append(as_element(kind, item))
        except InputError as error:
            message = f"{kind.__name__.lower()} entry {row + 1}: {error}"
            raise ElementError(message, table, row) from None
    return tuple(elements)


def split_shorthand(
    items: Iterable[Bus | Fields], supplied: set[int]
) -> tuple[tuple[Bus, ...], tuple[Generator, ...]]:
    """Separate the buses from the generators that their dictionaries imply."""
    plain: list[object] = []
    shorthand: dict[int, dict[str, Any]] = {}
    for row, item in enumerate(items):
        if isinstance(item, Mapping):
            shorthand[row] = {key: item[key] for key in ("pg", "qg", "vg") if key in item}
            item = {key: value for key, value in item.items() if key not in shorthand[row]}
        plain.append(item)
    buses = elements_of(Bus, plain, "bus")
    generators = []
    for row, given in shorthand.items():
        bus = buses[row]
        if given or (bus.type in ("pv", "slack") and bus.id not in supplied):
            try:
                generators.append(as_element(Generator, {"bus": bus.id, "vg": bus.vm} | given))
            except InputError as error:
                raise ElementError(f"bus {bus.id}: {error}", "bus", row) from None
    return buses, tuple(generators)


def check_references(
    buses: Sequence[Bus], branches: Sequence[Branch], generators: Sequence[Generator]
) -> None:
    known: set[int] = set()
    for row, bus in enumerate(buses):
        if bus.id in known:
            raise ElementError(f"bus {bus.id} is listed twice.", "bus", row)
        known.add(bus.id)
    for row, branch in enumerate(branches):
        for verb, end in (("starts", branch.from_bus), ("ends", branch.to_bus)):
            if end not in known:
                message = f"{branch.label} {verb} at bus {end}, which is not in the bus table."
                raise ElementError(message, "branch", row)
    for row, generator in enumerate(generators):
        if generator.bus not in known:
            message = f"a generator is at bus {generator.bus}, which is not in the bus table."
            raise ElementError(message, "gen", row)
