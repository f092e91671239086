"""From the bytes of a file to its lines of text."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, listing, nearest
from bayes_penfa.messages import Message
from bayes_penfa.reading.remarks import Remarks

# UTF-32's marks come first, since the little-endian one begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE_BYTES = 1 << 20
_REMEDY = (
    "Name the encoding with "
    + Message("encoding=...", "--encoding")
    + ", or save the file as UTF-8."
)


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The path, if it is a file that can be read."""
    file = Path(path).expanduser()
    try:
        file.open("rb").close()
    except FileNotFoundError as error:
        siblings = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
        near = nearest(file.name, siblings)
        hint = f"Did you mean {file.with_name(near)}?" if near else "Check the path."
        raise PenfaError(f"There is no file {file}. {hint}") from error
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(file) else getattr(error, "strerror", error)  # noqa: PTH112
        raise PenfaError(f"Cannot read {str(file)[:200]}: {reason}. Check the path.") from error
    return file


class DecodedText:
    """The text of a stream, taken in whole lines. Every line ends in a line feed."""

    def __init__(
        self, stream: IO[bytes], file: Path, encoding: str | None, remarks: Remarks
    ) -> None:
        self._pieces = _decoded(stream, file, encoding, remarks)
        self._buffer = ""
        self._at = 0

    def read(self, size: int = 1) -> str:
        """The fewest lines that have this many characters, or all that are left."""
        parts = []
        while (end := self._buffer.find("\n", self._at + max(size, 1) - 1)) < 0:
            parts.append(self._buffer[self._at :])
            size -= len(parts[-1])
            limits.LINE_LENGTH.check(-size)
            piece = next(self._pieces, None)
            self._buffer = piece or ""
            self._at = 0
            if piece is None:
                rest = "".join(parts).rstrip("\x1a\0")
                return rest + "\n" if rest and not rest.endswith("\n") else rest
        parts.append(self._buffer[self._at : end + 1])
        self._at = end + 1
        return "".join(parts)


def _decoded(
    stream: IO[bytes], file: Path, encoding: str | None, remarks: Remarks
) -> Iterator[str]:
    content = stream.read(max(_PIECE_BYTES, 2000))
    named = _marked_encoding(content, file, encoding)
    decoder = codecs.getincrementaldecoder(named or "utf-8")()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    only_ascii = True
    before = b""
    done = 0
    while True:
        try:
            text = decoder.decode(content, final=not content)
        except UnicodeError as error:
            failed = getattr(error, "object", content)
            start = getattr(error, "start", 0)
            line = _lines_before(stream, done) + failed.count(b"\n", 0, start) + 1
            problem = f"{file}, line {line}: the text is not {named or 'UTF-8'}."
            if named is not None or not (only_ascii and failed[:start].isascii()):
                raise PenfaError(f"{problem} " + _REMEDY) from error
            content = failed + stream.read(_PIECE_BYTES)
            _check_western(before[-100:].decode("ascii", "ignore"), content, problem, remarks)
            named = "cp1252"
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(content)
        only_ascii = only_ascii and text.isascii()
        yield newlines.decode(text if done else text.lstrip("\ufeff"), final=not content)
        if not content:
            return
        done = stream.tell()
        before = content
        content = stream.read(_PIECE_BYTES)


def _lines_before(stream: IO[bytes], end: int) -> int:
    """Counted only for a message, since counting all along would slow every file."""
    position = stream.tell()
    stream.seek(0)
    sizes = (min(_PIECE_BYTES, end - start) for start in range(0, end, _PIECE_BYTES))
    count = sum(stream.read(size).count(b"\n") for size in sizes)
    stream.seek(position)
    return count


def _marked_encoding(content: bytes, file: Path, encoding: str | None) -> str | None:
    """The encoding that the first bytes show, or else the user's."""
    named = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if named is None and b"\0" in head:
        even = head[::2].count(0)
        odd = head[1::2].count(0)
        if max(even, odd) < len(head) / 5 or min(even, odd) > len(head) / 20:
            raise PenfaError(f"{file} is not a text file, nor of a known format. Save it as CSV.")
        named = "utf-16-be" if even > odd else "utf-16-le"
    try:
        b"a".decode(named or "utf-8", "ignore")
    except LookupError as error:
        raise PenfaError(f"Unknown encoding {named!r}. Try utf-8, cp1252 or utf-16.") from error
    return named


def _check_western(before: str, content: bytes, problem: str, remarks: Remarks) -> None:
    """Accept Windows-1252 where it reads as Western words: accents among plain letters."""
    text = before + content.decode("cp1252", errors="replace")
    words = [word for word in dict.fromkeys(re.split(r"[\s,;|\"]+", text)) if not word.isascii()]
    foreign = r"\ufffd|[^\0-\x7f]{3}|^[^\0-\x7f]{2}[0-9_]*$|[A-Za-z][^\w\0-\x7f’–—´°][A-Za-z]"
    if any(re.search(foreign, word) for word in words):
        raise PenfaError(
            f"{problem} It is in a code page, and the file does not say which (such as cp1250, "
            "cp1251, cp932 or mac-roman). " + _REMEDY
        )
    if words:
        remarks.warn(
            f"{problem} Read as Windows-1252, it has {listing(words, 5)}; numbers are not "
            "affected. If these are misspelled: " + _REMEDY,
            topic="encoding",
        )


def read_syntax(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a model file."""
    file = existing_file(path)
    limits.SYNTAX_LENGTH.check(file.stat().st_size // 4)
    content = file.read_bytes()
    if content.startswith((b"PK\x03\x04", b"{\\rtf")):
        raise PenfaError(
            f"{file} is an Office document. The model must be a plain text file, and is named "
            "before the data file."
        )
    return "".join(_decoded(io.BytesIO(content), file, encoding, Remarks()))
