"""Delimited text. polars streams a regular file as it lies; any other is tidied first."""

import csv
import io
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

import polars as pl

from steam.schemas import limits
from steam.schemas.sources import TableSource
from steam.tasks.errors import InputError
from steam.tasks.tables.decoding import TextFile
from steam.tasks.tables.header import Wanted, find_header, locate, trimmed
from steam.tasks.tables.rows import ROW_COUNT, RULE_CHARACTERS, Body, Row
from steam.tasks.tables.table import LINE, Origin, RawTable

_SEPARATORS = (",", "\t", ";", "|", "^", "~", "\x01", " ")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_HEAD_BYTES = 2**18
_QUOTED = re.compile(rb'"[^"\n]*"')


@dataclass(frozen=True)
class _Layout:
    separator: str
    header: list[str]
    lines_above_body: int

    def cells(self, line: str) -> list[str]:
        return _first_record([line], self.separator)[0]


def scan_delimited(path: Path, name: str, source: TableSource, wanted: Wanted) -> RawTable:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    text = TextFile(path, name, source.encoding)
    layout = _find_layout(_first_lines(text), source, wanted)
    positions, faults = locate(name, layout.header, wanted)
    body = Body(Origin(name, "line"), layout.header, positions)
    check = _RegularityCheck(layout, body)
    try:
        if not positions:
            frame = pl.LazyFrame(schema={LINE: pl.UInt32})
        elif regular := check.passes(_body_blocks(text, layout)):
            frame = _scan_regular(text, layout, positions)
        else:
            text.check_limits()
            frame = body.scan(_records(text, layout), may_be_short=layout.separator != " ")
    except InputError as error:
        raise InputError(*faults, *error.faults) from None
    if text.assumed_windows:
        body.notes.append(
            f"{name}: the text is not UTF-8, and was read as Windows-1252; if it is in another "
            "code page, set 'encoding'."
        )
    no_commas = positions and regular and layout.separator == "," and not check.quoted_separators
    return RawTable(
        name,
        "line",
        frame=frame,
        source=source,
        header=tuple(map(trimmed, layout.header)),
        separator=layout.separator,
        decimal="." if no_commas else None,
        set_aside=dict(body.set_aside),
        notes=tuple(body.notes),
        faults=tuple(faults),
    )


def _first_lines(text: TextFile) -> list[str]:
    lines: list[str] = []
    size = 0
    for line in islice(_lines(text.blocks()), 2 * limits.LINES_ABOVE_HEADER):
        lines.append(line)
        size += len(line)
        if size > _HEAD_BYTES and len(lines) > 4:
            break
    if not any(trimmed(line) for line in lines):
        raise InputError(f"{text.name}: the file is empty; export it again.")
    if "\x00" in lines[0]:
        raise InputError(
            f"{text.name}: this is not Parquet, xlsx or delimited text; save it as one of them."
        )
    lines[0] = lines[0].lstrip("\ufeff")
    return lines


def _lines(blocks: Iterable[bytes]) -> Iterator[str]:
    for block in blocks:
        yield from io.StringIO(block.decode(), newline="\n")


def _first_record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record's cells and how many lines it spans. An unclosed quote spans one."""
    for strict, candidates in ((True, lines), (False, lines[:1])):
        if separator == " ":
            candidates = [line.strip() for line in candidates]
        reader = csv.reader(candidates, delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            return next(reader, []), reader.line_num
        except csv.Error:
            continue
    return [], 1


def _find_layout(lines: list[str], source: TableSource, wanted: Wanted) -> _Layout:
    given = source.separator and _SEPARATOR_NAMES.get(source.separator.lower(), source.separator)
    if given and (len(given.encode()) != 1 or given in '"\r\n'):
        raise InputError("separator: give one ASCII character, or 'tab' or 'space'.")
    sample = "".join(lines)
    candidates = [given] if given else [mark for mark in _SEPARATORS if mark in sample] or [","]
    best, layout = -1, _Layout(",", [], 0)
    # Most files open with their header, and then the other rows need not be split at all.
    for depth in (1, limits.LINES_ABOVE_HEADER + 1)[not wanted.names :]:
        for separator in candidates:
            if separator == " " and best > 0 and not wanted.names:
                continue
            starts = range(min(depth, len(lines)))
            records = [_first_record(lines[at : at + 10], separator) for at in starts]
            at, score = find_header([cells for cells, _ in records], wanted)
            if score > best:
                best, layout = score, _Layout(separator, records[at][0], at + records[at][1])
            if wanted.names and best == len(wanted.names):
                return layout
    return layout


def _body_blocks(text: TextFile, layout: _Layout) -> Iterator[bytes]:
    skip = layout.lines_above_body
    for block in text.blocks():
        while skip and block:
            block, skip = block.partition(b"\n")[2], skip - 1
        if block:
            yield block


class _RegularityCheck:
    """Whether every line is a data row with the header's number of cells.

    polars pads short rows, and overlooks long ones when it reads only some columns, so this
    is settled beforehand, on the bytes.
    """

    def __init__(self, layout: _Layout, body: Body) -> None:
        self.layout, self.body = layout, body
        self.separator = layout.separator.encode()
        self.quoted_separators = False
        self._skeleton = self.separator * (len(layout.header) - 1) + b"\n"
        self._content = bytes(set(range(256)) - set(self.separator + b'"\n'))
        self._filler = RULE_CHARACTERS.encode() + self.separator + b'"\xc2\xa0'
        self._key_name = trimmed(layout.header[body.key]) if layout.header else ""
        self._mark = f"\\x{self.separator[0]:02x}"

    def passes(self, blocks: Iterable[bytes]) -> bool:
        if self.separator == b" ":
            return False
        last = b""
        for last in blocks:
            block = last if last.endswith(b"\n") else last + b"\n"
            if not self._even(block) or self._has_junk(block):
                return False
        cells = self.layout.cells(last.rstrip(b"\r\n").rpartition(b"\n")[2].decode())
        return not (self.body.junk(cells) or self.body.is_prose(cells))

    def _even(self, block: bytes) -> bool:
        skeleton = block.translate(None, self._content)
        if b'"' in skeleton:
            if not self._quotes_whole_cells(block):
                return False
            skeleton = skeleton.replace(b'""', b"")
            self.quoted_separators |= b'"' in skeleton
            skeleton = _QUOTED.sub(b"", skeleton)
        lines, odd = divmod(len(skeleton), len(self._skeleton))
        return not odd and skeleton == self._skeleton * lines

    def _quotes_whole_cells(self, block: bytes) -> bool:
        cell = f'(?:"(?:[^"]|"")*"|[^"{self._mark}]*)'
        return _split(block).str.contains(f"^{cell}(?:{self._mark}{cell})*\r?$").all()

    def _has_junk(self, block: bytes) -> bool:
        content = block.translate(None, self._filler)
        if content.startswith((b"\n", b"#")) or b"\n\n" in content or b"\n#" in content:
            return True
        if not any(word in block for word in (self._key_name.encode(), b"otal", b"OTAL")):
            return False
        words = f"{pl.escape_regex(self._key_name)}|(grand|sub)?[ -]?total"
        lines = _split(block)
        suspects = lines.filter(lines.str.contains(f'(?i)(^|{self._mark})[\\s"\ufeff]*({words})'))
        return any(self.body.junk(self.layout.cells(line)) for line in suspects)


def _split(block: bytes) -> pl.Series:
    return pl.Series([block.decode()]).str.split("\n").explode()


def _scan_regular(text: TextFile, layout: _Layout, positions: dict[str, int]) -> pl.LazyFrame:
    def scan(file: Path | IO[bytes]) -> pl.LazyFrame:
        return pl.scan_csv(
            file,
            has_header=False,
            separator=layout.separator,
            skip_lines=layout.lines_above_body,
            schema={str(at): pl.String for at in range(len(layout.header))},
            row_index_name=LINE,
            row_index_offset=layout.lines_above_body + 1,
            glob=False,
        ).select(LINE, *(pl.col(str(at)).alias(column) for column, at in positions.items()))

    if text.verbatim:
        return scan(text.path)
    with tempfile.TemporaryFile() as file:
        file.writelines(text.blocks())
        file.seek(0)
        return scan(file)


def _records(text: TextFile, layout: _Layout) -> Iterator[Row]:
    padded = re.compile(f'" +(?={re.escape(layout.separator)}|\r?$)')

    def tidy(line: str) -> str:
        if layout.separator == " ":
            line = line.strip()
            return f'"{line}"\n' if ROW_COUNT.fullmatch(line) and '"' not in line else f"{line}\n"
        line = padded.sub('"', line) if '" ' in line else line
        return line.replace("\r", " ", line.rstrip("\r\n").count("\r")) if "\r" in line else line

    lines = map(tidy, _lines(_body_blocks(text, layout)))
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
    line = start = layout.lines_above_body + 1
    try:
        for cells in reader:
            end = start + reader.line_num
            if end - line > 1 and _swallows_rows(cells, layout):
                raise csv.Error
            yield line, cells
            line = end
    except csv.Error:
        raise InputError(
            f"{text.name}: a quote at line {line} is not closed where its cell ends; quote the "
            "whole cell, and double the quotes inside it."
        ) from None


def _swallows_rows(cells: list[str], layout: _Layout) -> bool:
    """Whether two stray quotes, lines apart, have made one cell of several whole rows."""
    separators = len(layout.header) - 1
    for at, cell in enumerate(cells):
        counts = [part.count(layout.separator) for part in cell.split("\n")]
        if len(counts) > 1 and counts == [separators - at, *[separators] * (len(counts) - 2), at]:
            return separators > 1
    return False
