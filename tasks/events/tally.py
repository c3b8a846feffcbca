"""One streamed pass over a table of events. Memory grows with the counts, not with the events."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import reduce

import polars as pl

from steam.tasks.errors import InputError
from steam.tasks.events.codebook import Codebook, Coding, Meaning
from steam.tasks.events.stream import YEAR, Stream
from steam.tasks.tables import LINE, parse

MAX_DISTINCT_CODES = 2_000_000
_MERGE_ROWS = 5_000_000
_HASH, _KEY, _MEANING = " hash", " key", " meaning"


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
    codes = _Codes(stream, codebook)
    seen = _Totals(YEAR, _KEY)
    seen.add(pl.DataFrame(schema={YEAR: pl.Int32, _KEY: pl.UInt32, "events": pl.Int64}))
    hits: dict[int, _Totals] = defaultdict(lambda: _Totals("id", "meaning"))
    undated, ids = 0, _compact_ids(stream)
    columns = dict.fromkeys([stream.id_column, YEAR, *stream.keys, stream.date_column or YEAR])
    for batch in stream.table.batches(stream.frame.select(*columns, _hash(stream.keys))):
        if batch[YEAR].has_nulls():
            undated += batch[YEAR].null_count()
            _refuse_unreadable_dates(stream, batch)
            batch = batch.drop_nulls(YEAR)
        events = codes.identify(batch)
        seen.add(_run(events.lazy().group_by(YEAR, _KEY).agg(events=pl.len().cast(pl.Int64))))
        counted = events.drop_nulls(_MEANING).select(
            YEAR, id=ids, meaning=_MEANING, events=pl.repeat(1, pl.len(), dtype=pl.UInt32)
        )
        for (year,), part in counted.partition_by(YEAR, as_dict=True).items():
            hits[year].add(part)
    return Tally(
        list(codes.meanings),
        seen.merged().join(codes.as_table(), on=_KEY).drop(_KEY).rename({YEAR: "year"}),
        {year: totals.unmerged() for year, totals in hits.items()},
        undated,
        stream.table.schema[stream.keys[-1]].is_numeric(),
    )


def _hash(columns: tuple[str, ...]) -> pl.Expr:
    """Joining on 64 bits takes half the time of text. 100,000 codes collide once in 4 billion."""
    hashes = (pl.col(name).hash(seed) for seed, name in enumerate(columns))
    return reduce(lambda sofar, one: sofar * 0x9E3779B1 + one, hashes).alias(_HASH)


def _compact_ids(stream: Stream) -> pl.Expr:
    """Each id's text is kept once, however many events have it."""
    ids = parse.ids(stream.table, stream.id_column)
    if stream.frame.select(ids).collect_schema().dtypes() == [pl.String]:
        return ids.cast(pl.Categorical(pl.Categories.random()))
    return ids


def _refuse_unreadable_dates(stream: Stream, batch: pl.DataFrame) -> None:
    table, column = stream.table, stream.date_column
    if column is None:
        return
    unreadable = pl.col(YEAR).is_null() & parse.text(table, column).is_not_null()
    if batch.filter(pl.col(YEAR).is_null()).select(unreadable.any()).item():
        faulty = stream.frame.filter(unreadable).select(pl.len(), pl.col(LINE).min())
        count, line = table.collect(faulty).row(0)
        fix = "write every date in one form, or set 'date_format' or 'year_column' under events"
        raise InputError(table.fault(column, count, "unreadable date{s}", line, fix))


class _Codes:
    """The distinct codes met so far, each resolved when it first appears."""

    def __init__(self, stream: Stream, codebook: Codebook) -> None:
        self._stream, self._codebook = stream, codebook
        self.meanings: dict[Meaning, int] = {}
        self._recorded: list[Coding] = []
        self._numbers: list[int] = []
        self._known = pl.DataFrame(schema={_HASH: pl.UInt64, _KEY: pl.UInt32, _MEANING: pl.UInt32})

    def identify(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Each event's id, year and key, and its meaning if some feature counts it."""
        events = self._look_up(batch, self._known)
        if not events[_KEY].has_nulls():
            return events
        strangers = events.filter(pl.col(_KEY).is_null())[_HASH]
        new = batch.filter(pl.col(_HASH).is_in(strangers.implode()))
        learned = self._learn(new.unique(_HASH))
        self._known = pl.concat([self._known, learned], rechunk=True)
        return pl.concat([events.drop_nulls(_KEY), self._look_up(new, learned)])

    def as_table(self) -> pl.DataFrame:
        columns = {
            "system": [coding.system for coding in self._recorded],
            "code": [coding.code for coding in self._recorded],
            "meaning": self._numbers,
        }
        types = {"system": pl.String, "code": pl.String, "meaning": pl.UInt32}
        return pl.DataFrame(columns, types).with_row_index(_KEY)

    def _look_up(self, batch: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
        events = batch.lazy().select(self._stream.id_column, YEAR, _HASH)
        return _run(events.join(known.lazy(), on=_HASH, how="left"))

    def _learn(self, distinct: pl.DataFrame) -> pl.DataFrame:
        stream, first = self._stream, len(self._recorded)
        if first + len(distinct) > MAX_DISTINCT_CODES:
            raise InputError(
                f"{stream.table.name}: column {stream.keys[-1]!r} has more than "
                f"{MAX_DISTINCT_CODES:,} distinct codes, which no code system has; check "
                "'code_column' and 'system_column'."
            )
        counted = []
        for codings in stream.codings(distinct):
            meaning = self._codebook.meaning(codings)
            self._numbers.append(self.meanings.setdefault(meaning, len(self.meanings)))
            self._recorded.append(codings[0])
            counted.append(self._numbers[-1] if meaning.features else None)
        keys = pl.int_range(first, len(self._recorded), dtype=pl.UInt32).alias(_KEY)
        return distinct.select(_HASH, keys, pl.Series(_MEANING, counted, pl.UInt32))


class _Totals:
    """Sums of `events` by some columns, merged whenever the unmerged rows outgrow the merged."""

    def __init__(self, *by: str) -> None:
        self._by = by
        self._parts: list[pl.DataFrame] = []

    def add(self, part: pl.DataFrame) -> None:
        self._parts.append(part.select(*self._by, "events"))
        if sum(map(len, self._parts)) > max(2 * len(self._parts[0]), _MERGE_ROWS):
            self._parts = [self.merged()]

    def unmerged(self) -> pl.DataFrame:
        return pl.concat(self._parts)

    def merged(self) -> pl.DataFrame:
        return _run(self.unmerged().lazy().group_by(self._by).agg(pl.col("events").sum()))


def _run(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")
