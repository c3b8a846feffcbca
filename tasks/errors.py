"""The errors of the pipeline. Raise them `from None`: a library's own error may quote cells."""

from steam.errors import InputError, SteamError, TooLittleInformationError

__all__ = ["InputError", "SteamError", "StoreError", "TooLittleInformationError", "TransientError"]


class TransientError(SteamError):
    """A fault that may pass, such as a dropped connection or a file replaced while being read."""


class StoreError(SteamError):
    """The result store cannot be written, or a version in it cannot be opened."""
