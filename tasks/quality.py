"""The tables of fills and code coverage as they are stored: no count from 1 to 10."""

import polars as pl

from steam.diagnostics.suppression import SMALL


def quality_tables(fills: pl.DataFrame, coverage: pl.DataFrame | None) -> dict[str, pl.DataFrame]:
    tables = {"fills": fills.with_columns(_hidden(name, by="rows") for name in ("rows", "share"))}
    if coverage is not None:
        tables["coverage"] = coverage.with_columns(
            *(_hidden(name, by=name) for name in ("native", "mapped", "unmappable")),
            # An exact fraction would give its numerator away.
            pl.col("lost_share", "source_lost_share").round(3),
        )
    return tables


def _hidden(column: str, by: str) -> pl.Expr:
    return pl.when(~pl.col(by).is_between(1, SMALL)).then(column)
