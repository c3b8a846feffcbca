"""Progress on stderr: a line per finished year and, on a terminal, a spinner naming the step."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from steam.cli.output import plain, say

if TYPE_CHECKING:
    from rich.status import Status

# A log has no spinner, so it gets these steps as lines, and any step after a long silence.
_SLOW_STEPS = ("start", "count", "fit", "estimate")
_SILENCE_SECONDS = 5


class _Progress(logging.Handler):
    def __init__(self, spinner: "Status | None") -> None:
        super().__init__()
        self._spinner = spinner
        self._last_line = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno > logging.DEBUG:
            self._line(message)
        elif self._spinner is not None:
            from rich.text import Text

            self._spinner.update(Text(plain(message)))
        elif (
            message.startswith(_SLOW_STEPS) or time.monotonic() - self._last_line > _SILENCE_SECONDS
        ):
            self._line(f"{message} ...")

    def _line(self, message: str) -> None:
        say(message)
        self._last_line = time.monotonic()


@contextmanager
def showing_progress() -> Iterator[None]:
    with ExitStack() as stack:
        spinner = None
        if sys.stderr.isatty():
            from rich.console import Console

            spinner = stack.enter_context(Console(stderr=True).status("starting"))
        logger, handler = logging.getLogger("steam.progress"), _Progress(spinner)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        yield
