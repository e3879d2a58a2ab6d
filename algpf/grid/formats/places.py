"""Errors that name the place in a file from which an element came."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from algpf.grid.model.elements import ElementError
from algpf.runtime.errors import InputError


def at_line(source: str, line: int | None) -> str:
    return f"{source}, line {line}" if line else source


@contextmanager
def located(source: str, places: Mapping[str, Sequence[str]]) -> Iterator[None]:
    """Put the place of the faulty row, or else the source, before any error of the block."""
    try:
        yield
    except ElementError as error:
        rows = places.get(error.table, ())
        place = rows[error.row] if error.row < len(rows) else source
        raise InputError(f"{place}: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
