"""What the store needs from the place it lives in. Names are relative, with forward slashes."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Protocol

MANIFEST = "manifest.json"
MARKER = "store.json"


class Backend(Protocol):
    def locate(self, name: str) -> str:
        """The full path or URL, for people."""

    def exists(self) -> bool:
        """Whether there is anything at the store's location."""

    def names(self, folder: str) -> list[str]:
        """What a folder holds directly; nothing if it does not exist."""

    def read(self, name: str) -> bytes | None:
        """A file's bytes, or None if it does not exist."""

    def write(self, name: str, data: bytes) -> None:
        """Create or replace a file, all at once."""

    def create(self, name: str, data: bytes) -> None:
        """Create a file, all at once, unless it exists."""

    def publish(self, folder: str, files: Mapping[str, bytes]) -> bool:
        """Create a version's folder with all its files or none. False if the name is taken."""

    def read_published(self, folder: str) -> Mapping[str, bytes]:
        """The manifest and the Parquet files of a version's folder."""

    def tidy(self) -> None:
        """Remove or complete what killed writers left."""

    def lock(self, name: str) -> AbstractContextManager[bool]:
        """Take a lock unless a living process holds it."""


def belongs_to_version(name: str) -> bool:
    """Whether a file in a version's folder counts, unlike those that file browsers leave."""
    return name == MANIFEST or (name.endswith(".parquet") and not name.startswith("."))
