"""Showing progress: a bar on a terminal, and plain lines in a log."""

import logging
import time
from contextlib import suppress
from typing import Any, TextIO, override

# Quick work shows nothing, and a log gets a line no more often than this, in seconds.
_BAR_AFTER = 1.0
_LINE_EVERY = 2.0
_COUNTED = "[{elapsed}] {desc} |{bar}| {percentage:3.0f}%"
_UNCOUNTED = "[{elapsed}] {desc}"


class ProgressDisplay(logging.Handler):
    """Shows the package's log on a stream. Notices always get a line of their own."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream
        self._start = self._last = time.monotonic()
        self._bar: Any = None

    @override
    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        message = record.getMessage()
        with suppress(OSError):  # A reader that has gone is no reason to stop.
            if record.levelno > logging.INFO or getattr(record, "always", False):
                self.close()
                print(f"note: {message}", file=self._stream, flush=True)
            elif self._stream.isatty():
                if now - self._start > _BAR_AFTER:
                    self._draw_bar(message, getattr(record, "share", None))
            elif now - self._last > _LINE_EVERY:
                self._last = now
                print(f"[{now - self._start:4.0f} s] {message}", file=self._stream, flush=True)

    def _draw_bar(self, message: str, share: float | None) -> None:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(
                total=1, file=self._stream, leave=False, dynamic_ncols=True, bar_format=_UNCOUNTED
            )
            self._bar.start_t -= time.monotonic() - self._start
        self._bar.bar_format, self._bar.n = (_UNCOUNTED, 0) if share is None else (_COUNTED, share)
        self._bar.set_description_str(message)

    @override
    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
