"""Keep results as immutable versions, in a folder or on S3. docs/storage.md gives the format."""

from steam.tasks.errors import InputError
from steam.tasks.store.disk import Disk
from steam.tasks.store.store import Store
from steam.tasks.store.version import DamagedVersionError, Version

__all__ = ["DamagedVersionError", "Store", "Version", "open_store"]


def open_store(location: str, study_name: str | None = None) -> Store:
    """Open a store, creating nothing. With `study_name`, one of another study is refused."""
    if "://" in location:
        raise InputError("results: give a folder or an s3://bucket/prefix address.")
    store = Store(location, Disk(location))
    store.check(study_name)
    return store
