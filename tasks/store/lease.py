"""A lock on S3, where nothing notices a process's death: its holder must keep renewing it."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from steam.tasks.errors import SteamError

RENEW_SECONDS = 2.0
EXPIRE_SECONDS = 20.0
_FREE = b"free"


class Objects(Protocol):
    def get(self, name: str) -> dict[str, Any] | None: ...

    def put(self, name: str, data: bytes, **condition: str) -> str | None: ...


@contextmanager
def lease(objects: Objects, name: str) -> Iterator[bool]:
    """Gives False once the holder shows a sign of life; takes over from one that shows none."""
    if (etag := _acquire(objects, name)) is None:
        yield False
        return
    done = threading.Event()
    keeper = threading.Thread(target=_keep, args=(objects, name, etag, done), daemon=True)
    keeper.start()
    try:
        yield True
    finally:
        done.set()
        keeper.join()


def _acquire(objects: Objects, name: str) -> str | None:
    # Silence is timed on this machine alone, so clocks need not agree.
    first = seen = objects.get(name)
    deadline = time.monotonic() + EXPIRE_SECONDS
    while first and seen and seen["Body"] != _FREE:
        if seen["ETag"] != first["ETag"]:
            return None
        if time.monotonic() > deadline:
            break
        time.sleep(RENEW_SECONDS / 4)
        seen = objects.get(name)
    condition = {"IfMatch": seen["ETag"]} if seen else {"IfNoneMatch": "*"}
    return objects.put(name, secrets.token_hex().encode(), **condition)


def _keep(objects: Objects, name: str, etag: str, done: threading.Event) -> None:
    """Renew until done, then release. If either fails, the lease runs out by itself."""
    while not done.wait(RENEW_SECONDS):
        with suppress(SteamError):
            etag = objects.put(name, secrets.token_hex().encode(), IfMatch=etag) or etag
    with suppress(SteamError):
        objects.put(name, _FREE, IfMatch=etag)
