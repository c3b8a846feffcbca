"""Numbers and yes/no answers. An unreadable cell becomes NaN, and a missing one null."""

import math
from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from steam.tasks.tables.cells import (
    MISSING_NUMBER,
    YES_NO,
    blank,
    by_distinct,
    trim,
    without_missing,
    without_zero_decimals,
)
from steam.tasks.tables.table import LINE, RawTable

_GAPS = " '\u2019\u00a0\u2009\u202f"
_WHOLE_TYPES = (
    (pl.UInt8, 0, 2**8),
    (pl.Int8, -(2**7), 2**7),
    (pl.UInt16, 0, 2**16),
    (pl.Int16, -(2**15), 2**15),
    (pl.Int32, -(2**31), 2**31),
)


def _number(decimal: str) -> str:
    """The pattern of a number that has this decimal mark, and perhaps groups of thousands."""
    group = f"[{_other(decimal)}{_GAPS}]"
    whole = f"(?:\\d*|[1-9]\\d{{0,2}}(?:{group}\\d{{3}})+)"
    return f"^\\s*[-+\u2212]?{whole}(?:[{decimal}]\\d*)?(?:[eE][-+]?\\d+)?\\s*$"


def _other(decimal: str) -> str:
    return "," if decimal == "." else "."


def decimal_marks(table: RawTable, columns: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """Each column's decimal mark, and a fault for each column that does not settle it.

    1,234 may be a thousand times 1.234. Another cell of the column decides, or else the other
    columns do. Without any, a point is a decimal point, unless semicolons separate the cells.
    """
    marks = dict.fromkeys(columns, table.source.decimal or table.decimal or ".")
    texts = [column for column in columns if table.schema[column] == pl.String]
    if table.source.decimal or table.decimal or not texts:
        return marks, []
    sure: dict[str, set[str]] = {column: set() for column in texts}
    unsure: dict[str, dict[str, tuple[int, int]]] = {column: {} for column in texts}
    for batch in table.batches(table.frame.select(LINE, *texts)):
        for column in texts:
            if not sure[column]:
                _gather_evidence(batch[column], batch[LINE], sure[column], unsure[column])
    anywhere = set().union(*sure.values())
    faults = []
    for column in texts:
        evidence = sure[column] or anywhere
        if evidence == {","}:
            marks[column] = ","
        elif not sure[column] and evidence != {"."}:
            doubted = ".," if table.separator == ";" or evidence else ","
            faults += [
                table.fault(
                    column,
                    unsure[column][mark][0],
                    f"number{{s}} whose '{mark}' may mark decimals or thousands",
                    unsure[column][mark][1],
                    'set \'decimal\' to "." or "," for this table',
                )
                for mark in doubted
                if mark in unsure[column]
            ]
    return marks, faults


def _gather_evidence(
    cells: pl.Series, lines: pl.Series, sure: set[str], unsure: dict[str, tuple[int, int]]
) -> None:
    marked = cells.str.contains(r"[.,]")
    if not marked.any():
        return
    cells, lines = cells.filter(marked), lines.filter(marked)
    fits = {mark: cells.str.contains(_number(mark)) & cells.str.contains(r"\d") for mark in ".,"}
    votes = {mark: int((fits[mark] & ~fits[_other(mark)]).sum()) for mark in ".,"}
    if any(votes.values()):
        sure.add(max(votes, key=votes.__getitem__))
    for mark in ".,":
        either = fits["."] & fits[","] & cells.str.contains(mark, literal=True)
        if either.any():
            count, line = unsure.get(mark, (0, lines.filter(either)[0]))
            unsure[mark] = count + int(either.sum()), line


def read_numbers(cells: pl.Series, decimal: str = ".", missing: Sequence[str] = ()) -> pl.Series:
    if cells.dtype == pl.String:
        numbers = cells.cast(pl.Float64, strict=False)
        if decimal != "." or missing or numbers.null_count() > cells.null_count():
            numbers = by_distinct(cells, lambda text: _spelled_numbers(text, decimal, missing))
        else:
            numbers = blank(numbers, numbers.is_nan())
    elif cells.dtype.is_float():
        numbers = blank(cells, cells.is_nan())
    elif cells.dtype.is_integer():
        numbers = cells
    elif cells.dtype == pl.Boolean:
        numbers = cells.cast(pl.UInt8)
    else:
        return read_numbers(cells.cast(pl.String), ".", missing)
    for spelling in missing:
        with suppress(ValueError):
            if math.isfinite(code := float(spelling)):
                numbers = blank(numbers, numbers.cast(pl.Float64) == code)
    return numbers


def _spelled_numbers(text: pl.Series, decimal: str, missing: Sequence[str]) -> pl.Series:
    text = without_missing(trim(text), (*MISSING_NUMBER, *missing)).str.strip_prefix("'")
    plain = (
        blank(text, ~text.str.contains(f"{_number(decimal)}|^(?i)[-+]?inf(inity)?$"))
        .str.replace_all(f"[{_other(decimal)}{_GAPS}]", "")
        .str.replace_many([",", "\u2212"], [".", "-"])
    )
    return _unreadable_as_nan(plain.cast(pl.Float64, strict=False), text)


def _unreadable_as_nan(numbers: pl.Series, text: pl.Series) -> pl.Series:
    return blank(numbers.fill_null(math.nan), text.is_null())


def read_yes_no(cells: pl.Series, missing: Sequence[str] = ()) -> pl.Series:
    if cells.dtype != pl.String:
        return read_numbers(cells, missing=missing)
    numbers = cells.cast(pl.UInt8, strict=False)
    if not missing and numbers.null_count() == cells.null_count():
        return numbers

    def answers(text: pl.Series) -> pl.Series:
        text = without_missing(without_zero_decimals(trim(text)), (*MISSING_NUMBER, *missing))
        words = text.str.to_lowercase().replace_strict(
            YES_NO, default=None, return_dtype=pl.Float64
        )
        return _unreadable_as_nan(words.fill_null(_spelled_numbers(text, ".", ())), text)

    return by_distinct(cells, answers)


def compact(numbers: pl.Series) -> pl.Series:
    """The same numbers in the smallest type that holds them exactly."""
    if numbers.dtype.is_float() and not (numbers.is_finite() & (numbers == numbers.floor())).all():
        return numbers if numbers.dtype in (pl.Float32, pl.Float64) else numbers.cast(pl.Float32)
    low, high = (float(bound or 0) for bound in (numbers.min(), numbers.max()))  # type: ignore[arg-type]
    fitting = (dtype for dtype, start, stop in _WHOLE_TYPES if start <= low and high < stop)
    return numbers.cast(next(fitting, pl.Float64))
