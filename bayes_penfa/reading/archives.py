"""Open a file through its compression, within the limit on what it may unpack to."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.remarks import Remarks

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_CODECS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_PAPERWORK = re.compile(r"read.?me|licen[cs]e|codebook|\.(pdf|md|html?|docx?|rtf|sps|do|r)$", re.I)


def _check_size(file: Path, unpacked: int, packed: int) -> None:
    limits.UNPACKED_BYTES.check(unpacked)
    if unpacked > max(limits.FREELY_UNPACKED, limits.UNPACKING_RATIO * packed):
        raise PenfaError(
            f"{file} unpacks to more than the limit: over {limits.FREELY_UNPACKED // 10**6} MB, "
            f"and over {limits.UNPACKING_RATIO} times its own size. If you trust it, unpack it "
            "(or save the workbook as CSV), and name that file."
        )


class _Metered(io.RawIOBase):
    """An unpacking stream that stops at the limit, since its size is not known beforehand."""

    def __init__(self, file: Path, packed: IO[bytes], unpacked: IO[bytes]) -> None:
        self._file = file
        self._packed = packed
        self._unpacked = unpacked

    def read(self, size: int = -1) -> bytes:
        content = self._unpacked.read(size)
        _check_size(self._file, self._unpacked.tell(), self._packed.tell())
        return content

    def tell(self) -> int:
        return self._unpacked.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._unpacked.seek(offset, whence)


class Content:
    """What a file holds: itself, or the one file that is packed in it."""

    def __init__(self, file: Path) -> None:
        self.file = file
        self.name = file.name
        with file.open("rb") as stream:
            head = stream.read(16)
        self._codec = next((c for mark, c in _CODECS.items() if re.match(mark, head)), None)
        self._member: str | None = None
        self._others: list[str] = []
        if self._codec:
            self.name = re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.I)
        elif head.startswith(_ZIP) and zipfile.is_zipfile(file):
            self._choose_member()

    @property
    def is_packed(self) -> bool:
        """Whether the content has to be unpacked."""
        return bool(self._codec or self._member)

    def _choose_member(self) -> None:
        with zipfile.ZipFile(self.file) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
        _check_size(self.file, sum(m.file_size for m in members), self.file.stat().st_size)
        names = [member.filename for member in members]
        if _WORKBOOK_PARTS.intersection(names):
            return
        names = [name for name in names if not re.search(r"(^|/)(\.[^./]|__MACOSX/)", name)]
        tables = [name for name in names if not _PAPERWORK.search(PurePosixPath(name).name)]
        if len(tables := tables or names) != 1:
            held = f"{len(tables)} files: {listing(tables, 5)}" if tables else "no file"
            raise PenfaError(f"{self.file} holds {held}. Unpack it, and name the data file.")
        self._member = self.name = tables[0]
        self._others = [name for name in names if name != self._member]

    def check(self, remarks: Remarks) -> None:
        """Refuse an oversized stream before any of it is parsed, and note what is passed over."""
        if self._others:
            remarks.note(
                f"{self.file.name}: read {self.name}, and skipped {len(self._others)} other "
                f"file(s): {listing(self._others, 5)}."
            )
        if self._codec:
            with self.open() as stream:
                while stream.tell() <= limits.FREELY_UNPACKED and stream.read(1 << 20):
                    pass

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        with self.file.open("rb") as packed:
            if self._codec:
                with self._codec(packed) as stream:
                    yield cast(IO[bytes], _Metered(self.file, packed, stream))
            elif self._member:
                with zipfile.ZipFile(packed) as archive, archive.open(self._member) as stream:
                    yield stream
            else:
                yield packed

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """The unpacked file, for the readers that need a path."""
        if not self.is_packed:
            yield self.file
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "unpacked")
            with self.open() as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            if Content(copy).is_packed:
                raise PenfaError(
                    f"{self.file} holds another archive. Unpack it, and name the data."
                )
            yield copy
