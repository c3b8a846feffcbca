"""The result store: numbered, immutable versions of each year, and a little bookkeeping."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from urllib.parse import quote

import polars as pl

from steam.schemas.manifest import FORMAT_VERSION, Manifest
from steam.tasks.errors import StoreError, TransientError
from steam.tasks.store.backend import MARKER, Backend
from steam.tasks.store.contracts import schema_faults
from steam.tasks.store.version import (
    DamagedVersionError,
    Version,
    decode_version,
    encode_version,
    json_object,
    refuse_newer_format,
)

_NUMBER = r"v((?!0000)[0-9]{4}|[1-9][0-9]{4,})"
_MOST_RACES = 100


class Store:
    """`damaged` holds a message for each damaged version that was passed over so far."""

    def __init__(self, backend: Backend) -> None:
        self.location = backend.locate("")
        self.damaged: list[str] = []
        self._backend = backend

    def years(self) -> list[int]:
        years = self._numbered("", r"year=([0-9]{4})")
        return [year for year in years if self.versions(year) or self.set_aside(year)]

    def chosen_years(self, asked: Sequence[int]) -> list[int]:
        """The years asked for, or else all. A mistyped year or location is an error."""
        if not self._backend.exists():
            raise StoreError(
                f"{self.location}: there is no result store here; run `steam-ehr run` first, or "
                "name the store with --results."
            )
        years = self.years()
        if absent := sorted(set(asked) - set(years)):
            known = ", ".join(map(str, years)) or "none"
            raise StoreError(f"{self.location} has no results for {absent[0]}; it has {known}.")
        return sorted(set(asked)) or years

    def versions(self, year: int) -> list[int]:
        """The year's version numbers in order, damaged ones included."""
        return self._numbered(f"year={year}", _NUMBER)

    def set_aside(self, year: int) -> list[int]:
        """Versions that someone renamed to `_v0002`. They are not read and keep their number."""
        return self._numbered(f"year={year}", "_" + _NUMBER)

    def open(self, year: int, number: int) -> Version:
        folder = _folder(year, number)
        files = self._backend.read_published(folder)
        if not files and number not in (numbers := self.versions(year)):
            known = ", ".join(map(str, numbers)) or "none"
            raise StoreError(f"{self.location}: {year} has no version {number}; it has {known}.")
        return decode_version(files, self._backend.locate(folder), year, number)

    def latest(self, year: int) -> Version | None:
        """The newest whole version, to show. Damaged ones after it are listed in `damaged`."""
        opened = (self._open_if_whole(year, number) for number in reversed(self.versions(year)))
        return next(filter(None, opened), None)

    def current(self, year: int) -> Version | None:
        """The newest version, to decide whether to recompute: None if it is damaged."""
        numbers = self.versions(year)
        return self._open_if_whole(year, numbers[-1]) if numbers else None

    def add(
        self, manifest: Manifest, tables: Mapping[str, pl.DataFrame], force: bool = False
    ) -> tuple[Version, bool]:
        """Store a version, or give the newest one and False if it has this `content_key`."""
        year = manifest.year
        if faults := schema_faults(tables):
            raise StoreError(f"{year} was not stored: {'; '.join(faults)}. Please report this.")
        self._claim(str(manifest.study.get("name", "")))
        for _ in range(_MOST_RACES):
            # One listing gives both the newest version and the next number, or a racer's
            # version could slip between them and be stored twice.
            numbers = self.versions(year)
            newest = self._open_if_whole(year, numbers[-1]) if numbers else None
            if newest and not force and newest.manifest.content_key == manifest.content_key:
                self.tidy()  # this may be a retry of the very write that stored it
                return newest, False
            number = max([0, *numbers, *self.set_aside(year)]) + 1
            folder = _folder(year, number)
            files = encode_version(manifest.model_copy(update={"version": number}), tables)
            version = decode_version(files, self._backend.locate(folder), year, number)
            if self._backend.publish(folder, files):
                return version, True
        raise TransientError(f"{self.location}: other runs keep writing {year}; run again.")

    def check(self, study_name: str | None = None) -> None:
        """Refuse a store of a newer format, or one that holds another study."""
        marker = json_object(self._backend.read(MARKER)) or {}
        refuse_newer_format(marker, self.location)
        if study_name is None:
            return
        owner = marker.get("study") or self._name_in_manifests()
        if owner and owner != study_name:
            raise StoreError(
                f"{self.location} holds the study {owner!r}, not {study_name!r}; give each study "
                f"its own results folder. If you renamed the study, rename it in {MARKER} too."
            )

    def tidy(self) -> None:
        """Remove or complete what killed runs left. Safe while others write; needs no lock."""
        with suppress(StoreError):
            self._backend.tidy()

    def note(self, name: str) -> str | None:
        data = self._backend.read(f"_notes/{_file_name(name)}")
        return None if data is None else data.decode(errors="replace")

    def put_note(self, name: str, text: str) -> None:
        self._backend.write(f"_notes/{_file_name(name)}", text.encode())

    def has_file(self, name: str) -> bool:
        return _file_name(name) in self._backend.names("")

    def put_file(self, name: str, data: bytes) -> str:
        """Replace a file at the root, such as the report, and return its location."""
        self._backend.write(_file_name(name), data)
        return self._backend.locate(_file_name(name))

    def lock(self, name: str) -> AbstractContextManager[bool]:
        """Gives False if a living process holds the lock. A dead one's lock is free."""
        return self._backend.lock(f"_locks/{_file_name(name)}")

    def _open_if_whole(self, year: int, number: int) -> Version | None:
        try:
            return self.open(year, number)
        except DamagedVersionError as error:
            if str(error) not in self.damaged:
                self.damaged.append(str(error))
            return None

    def _claim(self, study_name: str) -> None:
        found = self._backend.read(MARKER)
        if json_object(found) is None:
            self.check(study_name)
            marker = json.dumps({"format_version": FORMAT_VERSION, "study": study_name}) + "\n"
            put = self._backend.create if found is None else self._backend.write
            put(MARKER, marker.encode())
        self.check(study_name)

    def _name_in_manifests(self) -> str | None:
        """For a store whose marker was lost, or left behind when its years were copied."""
        newest = next(filter(None, map(self.latest, self.years())), None)
        return newest.manifest.study.get("name") if newest else None

    def _numbered(self, folder: str, pattern: str) -> list[int]:
        matches = (re.fullmatch(pattern, name) for name in self._backend.names(folder))
        return sorted(int(match[1]) for match in matches if match)


def _folder(year: int, number: int) -> str:
    return f"year={year}/v{number:04d}"


def _file_name(name: str) -> str:
    return quote(name, safe="=")
