"""The `labels` key of the study file."""

from typing import Literal

from steam.schemas.section import Name
from steam.schemas.sources import TableSource


class LabelSource(TableSource):
    """A table of id, year and label. `values` maps other answers; null sets a chart aside."""

    label_column: Name = "label"
    year_column: Name = "year"
    probability_column: Name | None = None
    values: dict[str, Literal[0, 1] | None] = {}
