"""Find out how a text file is encoded."""

import codecs
import gzip
import os
import re
from pathlib import Path
from typing import IO, cast

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, listing, nearest, warn

# UTF-32's marks come first, since the little-endian one begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_REMEDY = "Name the encoding (encoding=... or --encoding), or save the file as UTF-8."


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


def open_bytes(file: Path) -> IO[bytes]:
    """Open a file, through gzip if its name says so."""
    return cast(IO[bytes], gzip.open(file)) if file.suffix.lower() == ".gz" else file.open("rb")


def decode(content: bytes, file: Path, encoding: str | None, whole: bool = True) -> tuple[str, str]:
    """The text and its encoding. Unless `whole`, the content may stop inside a character."""
    named = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if named is None and b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 5 or min(even, odd) > len(head) / 20:
            raise PenfaError(f"{file} is not a text file, nor of a known format. Save it as CSV.")
        named = "utf-16-be" if even > odd else "utf-16-le"
    try:
        b"a".decode(named or "utf-8", "ignore")
        decoder = codecs.getincrementaldecoder(named or "utf-8")()
        return decoder.decode(content, final=whole), named or "utf-8"
    except LookupError as error:
        raise PenfaError(f"Unknown encoding {named!r}. Try utf-8, cp1252 or utf-16.") from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"{file}, line {line}: the text is not {named or 'UTF-8'}."
        if named is not None:
            raise PenfaError(f"{problem} {_REMEDY}") from error
        return _western(content, problem), "cp1252"


def _western(content: bytes, problem: str) -> str:
    """Windows-1252 text, where it reads as Western words: accents among plain letters."""
    text = content.decode("cp1252", errors="replace")
    words = [word for word in dict.fromkeys(re.split(r"[\s,;|\"]+", text)) if not word.isascii()]
    foreign = r"\ufffd|[^\0-\x7f]{3}|^[^\0-\x7f]{2}[0-9_]*$|[A-Za-z][^\w\0-\x7f’–—´°][A-Za-z]"
    if any(re.search(foreign, word) for word in words):
        raise PenfaError(
            f"{problem} It is in a code page, and the file does not say which (such as cp1250, "
            f"cp1251, cp932 or mac-roman). {_REMEDY}"
        )
    if words:
        warn(
            f"{problem} Read as Windows-1252, it has {listing(words, 5)}; numbers are not "
            f"affected. If these are misspelled: {_REMEDY}"
        )
    return text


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
    return decode(content, file, encoding)[0]
