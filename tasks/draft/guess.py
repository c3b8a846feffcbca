"""Guess a study's keys from samples of its tables."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from steam.tasks.draft.files import Files, sample_rows, sort_files
from steam.tasks.draft.kinds import ID_NAME, LABEL_NAME, YEAR_NAME, Guess, guess_kind, words_of
from steam.tasks.errors import InputError
from steam.tasks.tables.cells import YES_NO, read_levels
from steam.tasks.tables.dates import read_years
from steam.tasks.tables.header import folded
from steam.tasks.tables.ids import read_ids

# Only words from this list are copied from a labels table into the draft, never other cells.
_USUAL_ANSWERS = (
    *("definite", "probable", "possible", "unlikely", "unknown", "unsure", "uncertain"),
    *("unclear", "indeterminate", "case", "control", "positive", "negative", "present", "absent"),
)


@dataclass(frozen=True)
class Given:
    """What the user has said, and need not be guessed."""

    labels: tuple[Path, ...] = ()
    name: str | None = None
    id_column: str | None = None
    year_column: str | None = None
    source_year: int | None = None
    score_column: str | None = None


@dataclass(frozen=True)
class LabelsDraft:
    """`keys` are those that differ from their defaults; `unmapped` is None if all is yes or no."""

    path: Path
    keys: dict[str, str]
    unmapped: list[str] | None
    per_year: Counter[int]


@dataclass(frozen=True)
class Draft:
    name: str
    files: Files
    years: list[int]
    source_year: int
    id_column: str
    year_column: str | None
    score_column: str | None
    labels: list[LabelsDraft]
    columns: dict[str, Guess]
    warnings: list[str] = field(default_factory=list)


def guess_study(arguments: Sequence[str], given: Given) -> Draft:
    files = sort_files(arguments, given.labels)
    samples = {year: sample_rows(path) for year, path in files.snapshots.items()}
    first = next(iter(samples.values()))
    year_column = _column(first, given.year_column) or _year_column(first)
    if len(samples) == 1 and year_column and (None in samples or _spans_years(first[year_column])):
        files = Files(
            {None: next(iter(files.snapshots.values()))}, None, files.labels, files.skipped
        )
    years = _split_by_year(files, samples, year_column)
    reviews, warnings = _sample_labels(files.labels, chosen=bool(given.labels))
    id_column = _column(first, given.id_column) or _id_column(years, reviews.values())
    labels = _draft_labels(reviews, id_column, bool(given.labels), warnings)
    score_column = _column(first, given.score_column)
    taken = {folded(name) for name in (id_column, year_column, score_column) if name}
    labeled = sum((each.per_year for each in labels), Counter[int]())
    if given.source_year is not None and given.source_year not in years:
        raise InputError(f"--source-year: no snapshot holds {given.source_year}.")
    return Draft(
        name=given.name or _study_name(next(iter(files.snapshots.values()))),
        files=files,
        years=list(years),
        source_year=given.source_year or max(years, key=lambda year: labeled[year]),
        id_column=id_column,
        year_column=year_column if None in files.snapshots else None,
        score_column=score_column,
        labels=labels,
        columns=_guess_columns(years, taken),
        warnings=warnings,
    )


def _find(frame: pl.DataFrame, name: str) -> str | None:
    if name in frame:
        return name
    return next((column for column in frame.columns if folded(column) == folded(name)), None)


def _column(frame: pl.DataFrame, name: str | None) -> str | None:
    if name is not None and _find(frame, name) is None:
        raise InputError(f"the snapshot has no column {name!r}; check its spelling.")
    return name and _find(frame, name)


def _year_column(frame: pl.DataFrame) -> str | None:
    return next((name for name in frame.columns if YEAR_NAME.fullmatch(words_of(name))), None)


def _spans_years(cells: pl.Series) -> bool:
    return read_years(cells).drop_nulls().n_unique() > 1


def _split_by_year(
    files: Files, samples: dict[int | None, pl.DataFrame], year_column: str | None
) -> dict[int, pl.DataFrame]:
    if None not in files.snapshots:
        return dict(sorted((year, rows) for year, rows in samples.items() if year is not None))
    (table,) = samples.values()
    years = read_years(table[year_column]) if year_column else pl.Series(dtype=pl.Int32)
    if years.null_count() == len(years):
        raise InputError(
            f"{files.snapshots[None].name}: neither its name nor a column gives the year; name "
            "the column with --year-column, or give one file for each year."
        )
    return {year: table.filter(years == year) for year in years.drop_nulls().unique().sort()}


def _id_column(years: dict[int, pl.DataFrame], labels: Iterable[pl.DataFrame]) -> str:
    """Prefer a column that tells the rows apart, is in the labels too, and is named like an id."""
    rows = max(years.values(), key=len)
    shared = {folded(name) for table in labels for name in table.columns}
    ranks = {}
    for name in rows.columns:
        in_labels, named = folded(name) in shared, bool(ID_NAME.search(words_of(name)))
        if in_labels or named or name == rows.columns[0]:
            distinct = read_ids(rows[name]).n_unique() > 0.9 * rows.height
            ranks[name] = (
                distinct and in_labels,
                distinct and named,
                in_labels and named,
                distinct,
            )
    best = max(ranks, key=ranks.__getitem__)
    # Without a header, the first patient's cells would be taken for names and written out.
    headless = any(re.fullmatch(r"[-\d.,]+", name) for name in rows.columns)
    if not any(ranks[best][:3]) and (headless or not ranks[best][3]):
        raise InputError(
            "init found no column that identifies the rows; check that the snapshots have a "
            "header, and name the column with --id-column."
        )
    return best


def _sample_labels(paths: list[Path], chosen: bool) -> tuple[dict[Path, pl.DataFrame], list[str]]:
    tables = {}
    warnings: list[str] = []
    for path in paths:
        try:
            tables[path] = sample_rows(path)
        except InputError as error:
            if chosen:
                raise
            warnings += error.faults
    return tables, warnings


def _draft_labels(
    tables: dict[Path, pl.DataFrame], id_column: str, chosen: bool, warnings: list[str]
) -> list[LabelsDraft]:
    """Tables that were only found nearby may be other phenotypes', so only one is taken."""
    drafts: list[LabelsDraft] = []
    for path in sorted(tables, key=lambda path: 0 if chosen else len(path.name)):
        rows = tables[path]
        label, year = _label_column(rows, id_column), _year_column(rows)
        needed = {repr(id_column): _find(rows, id_column), "year": year, "label": label}
        if lacking := [name for name, column in needed.items() if column is None]:
            warnings.append(f"{path.name}: no {' and no '.join(lacking)} column was found.")
        if chosen or not (lacking or drafts):
            drafts.append(_draft_table(path, rows, label, year))
        elif not lacking:
            warnings.append(f"{path.name} looks like labels too; if it is, add it with --labels.")
    return drafts


def _label_column(rows: pl.DataFrame, id_column: str) -> str | None:
    named = [name for name in rows.columns if LABEL_NAME.search(words_of(name))]
    answers = [
        name
        for name in rows.columns
        if folded(name) != folded(id_column)
        and read_levels(rows[name]).str.to_lowercase().is_in([*YES_NO, *_USUAL_ANSWERS]).sum()
        > rows.height / 2
    ]
    both = [name for name in named if name in answers]
    return _find(rows, "label") or next(iter(both or answers or named), None)


def _draft_table(
    path: Path, rows: pl.DataFrame, label: str | None, year: str | None
) -> LabelsDraft:
    names = {"label_column": (label, "label"), "year_column": (year, "year")}
    keys = {key: name for key, (name, usual) in names.items() if name and folded(name) != usual}
    words = set(read_levels(rows[label]).str.to_lowercase().drop_nulls()) if label else set()
    unmapped = [word for word in _USUAL_ANSWERS if word in words] if words - set(YES_NO) else None
    years = read_years(rows[year]).drop_nulls() if year else ()
    return LabelsDraft(path, keys, unmapped, Counter(years))


def _guess_columns(years: dict[int, pl.DataFrame], taken: set[str]) -> dict[str, Guess]:
    spellings = [{folded(name): name for name in rows.columns[::-1]} for rows in years.values()]
    names: dict[str, str] = {}
    for rows in years.values():
        for name in rows.columns:
            names.setdefault(folded(name), name)
    guesses = {}
    for key, name in names.items():
        if key in taken:
            continue
        pairs = list(zip(years, spellings, strict=True))
        if absent := [str(year) for year, spelled in pairs if key not in spelled]:
            guesses[name] = Guess(None, f"not in {', '.join(absent)}")
        else:
            guesses[name] = guess_kind(name, [years[year][spelled[key]] for year, spelled in pairs])
    return guesses


def _study_name(snapshot: Path) -> str:
    folders = (part for part in snapshot.parent.parts[::-1] if re.search(r"[^\W\d]", part))
    plain = (part for part in folders if not re.match(r"(data|snapshots?|year=\d+)$", part))
    return next(plain, "study")
