"""One streamed pass over a table of events. Memory grows with the counts, not with the events."""

from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

from steam.tasks.errors import InputError
from steam.tasks.events.codebook import Codebook, Coding, Meaning
from steam.tasks.events.stream import YEAR, Stream
from steam.tasks.tables import LINE, parse

MAX_DISTINCT_CODES = 2_000_000
_MERGE_ROWS = 1_000_000
_KEY, _MEANING, _EVENTS = " key", " meaning", " events"


@dataclass(frozen=True)
class Tally:
    """A table's events, reduced to what any year may need. A meaning is an index of `meanings`.

    `census` has year, system, code (as written), meaning and events, for every dated event.
    `hits` has id, meaning and events for each year, of the events that some feature counts.
    """

    meanings: list[Meaning] = field(repr=False)
    census: pl.DataFrame = field(repr=False)
    hits: dict[int, pl.DataFrame] = field(repr=False)
    undated: int
    codes_are_numbers: bool


def tally_events(stream: Stream, codebook: Codebook) -> Tally:
    """Read the table once, in batches."""
    columns = dict.fromkeys([stream.id_column, YEAR, *stream.keys, stream.date_column or YEAR])
    frame = stream.frame.select(list(columns))
    tallier = _Tallier(stream, codebook, pl.DataFrame(schema=frame.collect_schema()))
    for batch in stream.table.batches(frame):
        tallier.add(batch)
    return tallier.finish()


class _Tallier:
    def __init__(self, stream: Stream, codebook: Codebook, empty: pl.DataFrame) -> None:
        self._stream, self._codebook, self._keys = stream, codebook, list(stream.keys)
        self._meanings: dict[Meaning, int] = {}
        self._recorded: list[Coding] = []
        self._known = self._resolve(empty.select(self._keys))
        self._seen = _Totals(["year", _KEY])
        self._hits: dict[int, _Totals] = defaultdict(lambda: _Totals(["id", "meaning"]))
        self._undated = 0

    def add(self, batch: pl.DataFrame) -> None:
        seen = _run(batch.lazy().group_by(YEAR, *self._keys).len(_EVENTS))
        new = (
            seen.select(self._keys)
            .unique()
            .join(self._known, on=self._keys, how="anti", nulls_equal=True)
        )
        if len(self._known) + len(new) > MAX_DISTINCT_CODES:
            raise InputError(
                f"{self._stream.table.name}: column {self._keys[-1]!r} has more than "
                f"{MAX_DISTINCT_CODES:,} distinct codes, "
                "which no code system has; check 'code_column' and 'system_column'."
            )
        if len(new):
            self._known = pl.concat([self._known, self._resolve(new)])
        if batch[YEAR].has_nulls():
            self._set_aside_undated(batch.filter(pl.col(YEAR).is_null()))
        seen = seen.drop_nulls(YEAR).join(self._known, on=self._keys, nulls_equal=True)
        self._seen.add(seen.select(_KEY, year=YEAR, events=pl.col(_EVENTS).cast(pl.Int64)))
        self._count(batch)

    def _resolve(self, keys: pl.DataFrame) -> pl.DataFrame:
        codings = self._stream.codings(keys)
        meanings = [self._codebook.meaning(own) for own in codings]
        numbers = [self._meanings.setdefault(one, len(self._meanings)) for one in meanings]
        first = len(self._recorded)
        self._recorded += [own[0] for own in codings]
        return keys.with_columns(pl.Series(_MEANING, numbers, pl.UInt32)).with_row_index(
            _KEY, first
        )

    def _count(self, batch: pl.DataFrame) -> None:
        counted = [number for meaning, number in self._meanings.items() if meaning.features]
        wanted = self._known.filter(pl.col(_MEANING).is_in(counted))
        events = batch.lazy()
        # Testing one column for membership is cheaper than the join, and leaves it few rows.
        if not (codes := wanted[self._keys[-1]]).has_nulls():
            events = events.filter(pl.col(codes.name).is_in(codes.implode()))
        hits = events.join(wanted.lazy(), on=self._keys, nulls_equal=True).select(
            YEAR,
            id=parse.ids(self._stream.table, self._stream.id_column),
            meaning=_MEANING,
            events=pl.lit(1, pl.UInt32),
        )
        by_year = _run(hits.drop_nulls(YEAR)).partition_by(YEAR, as_dict=True, include_key=False)
        for (year,), part in by_year.items():
            self._hits[year].add(part)

    def _set_aside_undated(self, undated: pl.DataFrame) -> None:
        self._undated += len(undated)
        table, column = self._stream.table, self._stream.date_column
        if column is None:
            return
        unreadable = pl.col(YEAR).is_null() & parse.text(table, column).is_not_null()
        if undated.select(unreadable.any()).item():
            faulty = self._stream.frame.filter(unreadable).select(pl.len(), pl.col(LINE).min())
            count, line = table.collect(faulty).row(0)
            fix = "write every date in one form, or set 'date_format' or 'year_column' under events"
            raise InputError(table.fault(column, count, "unreadable date{s}", line, fix))

    def finish(self) -> Tally:
        keys = self._known.select(_KEY, meaning=_MEANING).hstack(
            pl.DataFrame(self._recorded, {"system": pl.String, "code": pl.String}, orient="row")
        )
        empty = pl.DataFrame(schema={_KEY: keys[_KEY].dtype, "year": pl.Int32, "events": pl.Int64})
        seen = self._seen.total() if self._seen else empty
        return Tally(
            list(self._meanings),
            seen.join(keys, on=_KEY).drop(_KEY),
            {year: totals.total() for year, totals in self._hits.items()},
            self._undated,
            self._known[self._keys[-1]].dtype.is_numeric(),
        )


class _Totals:
    """Sums of `events` by some columns, merged whenever the unmerged rows outgrow the merged."""

    def __init__(self, by: list[str]) -> None:
        self._by = by
        self._parts: list[pl.DataFrame] = []

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, part: pl.DataFrame) -> None:
        self._parts.append(part.select(*self._by, "events"))
        if sum(map(len, self._parts)) > 2 * max(len(self._parts[0]), _MERGE_ROWS):
            self.total()

    def total(self) -> pl.DataFrame:
        merged = pl.concat(self._parts).lazy().group_by(self._by).agg(pl.col("events").sum())
        self._parts = [_run(merged)]
        return self._parts[0]


def _run(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")
