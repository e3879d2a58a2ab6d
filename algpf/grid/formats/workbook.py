"""The sheets of an Excel workbook, as rows of text."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

from algpf.grid.formats.documents import calling, check_archive
from algpf.grid.formats.sheets import Page, Row, trimmed
from algpf.runtime.errors import InputError
from algpf.runtime.text import printable, without_lookalikes

if TYPE_CHECKING:
    from openpyxl.cell import Cell, MergedCell

WORKBOOKS = (".xlsx", ".xlsm")
MAX_UNPACKED_BYTES = 64 * 2**20
MAX_CELLS = 2_000_000  # counting the empty rows and cells before filled ones
_SHOWN_DIGITS = 15  # all that Excel keeps of a typed number; later ones are a formula's noise


def workbook_pages(data: bytes, source: str) -> dict[str, Page]:
    if not data.startswith(b"PK"):
        raise InputError(
            f"{source} is not an .xlsx workbook. If it is an old or protected one, save it again "
            "as .xlsx with no password."
        )
    with calling("openpyxl", "xlsx", source):
        from openpyxl import load_workbook

        check_archive(data, source, MAX_UNPACKED_BYTES)
        results, typed = (
            load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        pages, cells, characters = {}, 0, 0
        for sheet, formulas in zip(results.worksheets, typed.worksheets, strict=True):
            label = f"{source}, sheet {printable(sheet.title, 40)}"
            rows: list[Row] = []
            for view in (sheet, formulas):
                view.reset_dimensions()  # some programs store wrong ones
            for number, (row, written) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
                cells += len(row) + 1
                if cells > MAX_CELLS:
                    raise InputError(f"{source} has more cells than the limit of {MAX_CELLS}.")
                if not row:
                    continue
                characters += sum(len(cell.value) for cell in row if isinstance(cell.value, str))
                if characters > MAX_UNPACKED_BYTES:  # one stored text may fill any number of cells
                    raise InputError(f"{source} has more text than the limit on its unpacked size.")
                place = f"{label}, row {number}"
                rows += trimmed(
                    place, (_text(*cell, place) for cell in zip(row, written, strict=True))
                )
            if rows:
                pages[label] = Page(sheet.title, rows)
        return pages


def _text(cell: Cell | MergedCell, written: Cell | MergedCell, place: str) -> str:
    value = cell.value
    if cell.data_type == "e":  # #REF! and the like, which must not pass for a comment
        return f"error {value}"
    if value is None and written.data_type == "f" and cell.data_type == "n":
        raise InputError(
            f"{place}: a formula has no stored result. Open the workbook in a spreadsheet "
            "program, and save it."
        )
    if isinstance(value, float):
        return f"{value:.{_SHOWN_DIGITS}g}"
    return "" if value is None else without_lookalikes(str(value))
