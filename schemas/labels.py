"""The `labels` key of the study file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from steam.schemas.section import Name
from steam.schemas.sources import TableSource

_ANSWERS = {"1": 1, "yes": 1, "true": 1, "0": 0, "no": 0, "false": 0}


def _answer(value: Any) -> Any:
    return _ANSWERS.get(str(value).lower(), value)


class LabelSource(TableSource):
    """A table of id, year and label. `values` maps other answers; null sets a chart aside."""

    label_column: Name = "label"
    year_column: Name = "year"
    probability_column: Name | None = None
    values: dict[str, Annotated[Literal[0, 1] | None, BeforeValidator(_answer)]] = {}
