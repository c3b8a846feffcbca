"""An xlsx workbook: the one sheet that holds the wanted columns."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from steam.schemas import limits
from steam.schemas.sources import TableSource
from steam.tasks.errors import InputError
from steam.tasks.tables.decoding import check_expansion
from steam.tasks.tables.header import Wanted, find_header, folded, locate, trimmed
from steam.tasks.tables.rows import Body
from steam.tasks.tables.table import Origin, RawTable

if TYPE_CHECKING:
    from fastexcel import ExcelReader

ZIP_MAGIC = b"PK\x03\x04"
_CELL_PLACE = r"""\br\s*=\s*["']([A-Za-z]*)(\d+)["']"""
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)(\d+)"[^>]*\bt="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>#(?!N/A|NULL)'
)


def scan_workbook(path: Path, name: str, source: TableSource, wanted: Wanted) -> RawTable:
    import fastexcel

    try:
        has_errors = _check_size(path, name)
        book = fastexcel.read_excel(path.read_bytes())
        sheet, at = _choose_sheet(book, name, source, wanted)
        cells = _exact_cells(book, sheet)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{name}: this is not an xlsx workbook, or it is damaged; save the table again as "
            "xlsx or CSV, and unpack it if it is in a zip file."
        ) from None
    if cells.is_empty():
        raise InputError(f"{name}: the sheet is empty; set 'sheet' to the one with the table.")
    header = cells.row(at)
    positions, faults = locate(name, header, wanted)
    body = Body(Origin(name), header, positions)
    frame = body.scan(enumerate(map(list, cells.slice(at + 1).iter_rows()), start=at + 2))
    if has_errors:
        body.notes.append(
            f"{name}: some formulas ended in an error, such as #DIV/0!; their cells were read "
            "as missing."
        )
    return RawTable(
        name,
        frame=frame,
        source=source,
        header=tuple(map(trimmed, header)),
        set_aside=dict(body.set_aside),
        notes=tuple(body.notes),
        faults=tuple(faults),
    )


def _check_size(path: Path, name: str) -> bool:
    """Refuse what would not fit in memory, and say whether a formula ended in an error.

    A sheet is loaded as a full rectangle, so one cell in its far corner costs gigabytes.
    """
    has_errors = False
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_expansion(name, path.stat().st_size, unpacked, limits.WORKBOOK_BYTES)
        for member in archive.infolist():
            if not re.search(r"worksheets/[^/]+$", member.filename):
                continue
            width, height, tail = 0, 0, b""
            with archive.open(member) as sheet:
                while block := sheet.read(2**22):
                    block, tail = tail + block, block[-200:]
                    has_errors |= b't="e"' in block and _ERROR_CELL.search(block) is not None
                    columns, rows = _extent(block)
                    width, height = max(width, columns), max(height, rows)
                    if width * height > limits.SHEET_CELLS:
                        raise InputError(
                            f"{name}: a sheet spans more than the limit of {limits.SHEET_CELLS:,} "
                            "cells; delete stray cells far from the table, or save it as CSV."
                        )
    return has_errors


def _extent(xml: bytes) -> tuple[int, int]:
    """The last column and row among the cells that hold something."""
    filled = pl.Series([xml.decode("latin-1")]).str.extract_all(r"<(?:\w+:)?c\s[^>]*[^/]>")
    places = filled.explode().str.extract_groups(_CELL_PLACE).struct.unnest().drop_nulls()
    letters = max(places["1"].str.to_uppercase().unique(), key=lambda s: (len(s), s), default="")
    column = sum((ord(letter) - 64) * 26**at for at, letter in enumerate(letters[::-1][:9]))
    return column, int(places.select(pl.col("2").cast(pl.Float64).max()).item() or 0)


def _choose_sheet(
    book: "ExcelReader", name: str, source: TableSource, wanted: Wanted
) -> tuple[str, int]:
    """The sheet and the index of its header row."""
    sheets = book.sheet_names
    if source.sheet is not None:
        sheets = [sheet for sheet in sheets if folded(sheet) == folded(source.sheet)]
        if not sheets:
            raise InputError(f"{name}: there is no sheet {source.sheet!r}; correct 'sheet'.")
    depth = limits.LINES_ABOVE_HEADER + 1
    found = {sheet: find_header(_text(book, sheet, depth).rows(), wanted) for sheet in sheets}
    best = max((score for _, score in found.values()), default=0)
    fitting = [sheet for sheet, (_, score) in found.items() if score == best]
    if not fitting or (best and len(fitting) > 1):
        raise InputError(
            f"{name}: {len(fitting)} sheets could hold the table; set 'sheet' to the one to read."
        )
    return fitting[0], found[fitting[0]][0]


def _text(book: "ExcelReader", sheet: str, rows: int | None = None) -> pl.DataFrame:
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")
    return loaded.to_polars().fill_null("")


def _exact_cells(book: "ExcelReader", sheet: str) -> pl.DataFrame:
    """Every cell as text. The reader rounds numbers that it spells, so those are read again."""
    text = _text(book, sheet)
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return pl.DataFrame(
        stored.cast(pl.String)
        .zip_with((shown.cast(pl.Float64, strict=False) != stored).fill_null(False), shown)
        .alias(shown.name)
        for shown, stored in zip(text, numbers, strict=True)
    )
