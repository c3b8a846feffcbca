"""What every section of the study file shares: strict keys, and paths relative to the file."""

import difflib
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Section(BaseModel):
    """A frozen mapping of known keys. Messages never repeat the input, which may be a secret."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def nearest(word: str, known: list[str]) -> str | None:
    """The known name that `word` most likely misspells."""
    matches = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return matches[0] if matches else None


def as_list(value: Any) -> Any:
    """Let a key that takes a list take one bare item too."""
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


def _beside_study(location: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    if folder is None or "://" in location:
        return location
    return str(Path(folder, Path(location).expanduser()))


Name = Annotated[str, Field(min_length=1)]
Location = Annotated[Name, AfterValidator(_beside_study)]
Year = Annotated[int, Field(ge=1000, le=9999)]
