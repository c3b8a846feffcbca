"""Make a table readable as a local file, wherever it lives: on disk, on S3 or in a database."""

from contextlib import AbstractContextManager

from steam.schemas.sources import TableSource
from steam.tasks.sources import files
from steam.tasks.sources.fetched import Fetched
from steam.tasks.sources.files import data_files

__all__ = ["Fetched", "age_seconds", "data_files", "fetch", "fingerprint", "years_at"]


def fetch(source: TableSource, year: int | None = None) -> AbstractContextManager[Fetched]:
    """Open a source for one year. Leaving raises TransientError if it changed meanwhile."""
    return files.fetch(source.path or "", year)


def fingerprint(source: TableSource, year: int | None = None) -> str:
    """The `sha256` that `fetch` would give."""
    with fetch(source, year) as fetched:
        return fetched.sha256


def years_at(source: TableSource) -> list[int]:
    """The years that a `per_year` source offers."""
    return files.years_at(source.path or "")


def age_seconds(source: TableSource, year: int | None = None) -> float | None:
    """Seconds since a source last changed, or None if it cannot be seen half written."""
    return files.age_seconds(source.path or "", year)
