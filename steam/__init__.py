"""Estimate a classifier's accuracy in a shifted population, without labels from it."""

from steam._version import __version__

__all__ = ["__version__"]
