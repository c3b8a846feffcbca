"""Keep results as immutable versions, in a folder or on S3. docs/storage.md gives the format."""

from steam.tasks.store.bucket import Bucket
from steam.tasks.store.disk import Disk
from steam.tasks.store.store import Store
from steam.tasks.store.version import DamagedVersionError, Version

__all__ = ["DamagedVersionError", "Store", "Version", "open_store"]


def open_store(location: str, study_name: str | None = None) -> Store:
    """Open a store, creating nothing. With `study_name`, one of another study is refused."""
    store = Store(Bucket(location) if "://" in location else Disk(location))
    store.check(study_name)
    return store
