"""Standard output and standard error, whose failure must not cost the work."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO


def _abandon(stream: TextIO) -> None:
    """Python would try again to flush a failed stream as it exits, and complain."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(text: str) -> None:
    """Print to standard error, if that can still be done."""
    if sys.stderr is None:
        return
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


class Printout(io.TextIOBase):
    """Stands in for standard output. It keeps a failure for later, and can hold the text back."""

    def __init__(self, stream: TextIO | None, hold: bool) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream
        self._held: list[str] | None = [] if hold else None
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        """Pass the text on, or hold it."""
        if self._held is not None:
            self._held.append(text)
        elif self._stream is not None and self.failure is None:
            try:
                self._stream.write(text)
                self._stream.flush()
            except OSError as error:
                self.failure = error
                _abandon(self._stream)
        return len(text)

    def release(self) -> None:
        """Print what was held."""
        text = "".join(self._held or ())
        self._held = None
        self.write(text)
