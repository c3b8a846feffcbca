"""The stored table that says how each event feature fared with the year's code systems.

A count from 1 to 10 is null.
"""

import pandera.polars as pa
import polars as pl

_EVENTS = pa.Column(pl.Int64, pa.Check.ge(0), nullable=True)
_SHARE = pa.Column(pl.Float64, pa.Check.in_range(0, 1))

TABLES = {
    "coverage": pa.DataFrameSchema(
        {
            "feature": pa.Column(pl.String, unique=True),
            "native": _EVENTS,
            "mapped": _EVENTS,
            "unmappable": _EVENTS,
            "lost_share": _SHARE,
            "lost_systems": pa.Column(pl.String, nullable=True),
            "source_lost_share": _SHARE,
        },
        strict=True,
        name="coverage",
    )
}
