"""The errors of the pipeline. Raise them `from None`: a library's own error may quote cells."""

import os
import traceback
from pathlib import Path

from steam.errors import InputError, SteamError, TooLittleInformationError

__all__ = [
    "InputError",
    "SteamError",
    "StoreError",
    "TooLittleInformationError",
    "TransientError",
    "describe_unexpected",
    "placed",
]


class TransientError(SteamError):
    """A fault that may pass, such as a dropped connection or a file replaced while being read."""


class StoreError(SteamError):
    """The result store cannot be written, or a version in it cannot be opened."""


def placed(error: InputError, place: str) -> InputError:
    """The same error, with the place that the statistics cannot know put before each fault."""
    return type(error)(*(f"{place}: {fault}" for fault in error.faults))


def describe_unexpected(error: BaseException) -> str:
    """Name an error and where it arose, without its message, which may quote a patient's row."""
    if os.environ.get("STEAM_EHR_DEBUG"):
        return "".join(traceback.format_exception(error))
    if isinstance(error, MemoryError):
        return "out of memory; free some, or run on a larger machine."
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = " < ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[::-1])
    cause = f" ({os.strerror(error.errno)})" if isinstance(error, OSError) and error.errno else ""
    return (
        f"unexpected {type(error).__name__}{cause} at {places}. Its text is withheld because it "
        "may quote patient data; set STEAM_EHR_DEBUG=1 to see it, and please report it."
    )
