"""The terminal: data goes to stdout, messages to stderr, and users' text stays text."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PIPED_WIDTH = 160


def plain(text: str) -> str:
    """Text that a terminal will show and not obey."""
    return _CONTROL_CHARACTERS.sub("?", text)


def say(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(Text(plain(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_frame(frame: "pl.DataFrame", form: str) -> None:
    """Print a frame as `--format` asks."""
    if form == "json":
        print(json.dumps(frame.to_dicts(), indent=1, default=str))
    elif form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(frame.columns)
        writer.writerows([_inert(cell) for cell in row] for row in frame.iter_rows())
    else:
        print_table(frame.columns, ([_shown(cell) for cell in row] for row in frame.iter_rows()))


def _shown(cell: Any) -> str:
    if cell is None:
        return ""
    return f"{cell:.3f}" if isinstance(cell, float) else str(cell)


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    return plain("'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell)
