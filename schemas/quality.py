"""The stored table that counts the cells which were filled or pooled; null for 1 to 10."""

import pandera.polars as pa
import polars as pl

TABLES = {
    "fills": pa.DataFrameSchema(
        {
            "feature": pa.Column(pl.String),
            "kind": pa.Column(
                pl.String, pa.Check.isin(["count", "numeric", "binary", "categorical"])
            ),
            "cause": pa.Column(pl.String, pa.Check.isin(["missing", "rare level", "new level"])),
            "rows": pa.Column(pl.Int64, pa.Check.gt(0), nullable=True),
            "share": pa.Column(pl.Float64, pa.Check.in_range(0, 1), nullable=True),
            "treatment": pa.Column(pl.String),
        },
        strict=True,
        unique=["feature", "cause"],
    )
}
