"""The container: a zip file with one JSON manifest and a NumPy file for each array."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayes_penfa._version import __version__
from bayes_penfa.errors import PenfaError

FORMAT = "bayes-penfa"
VERSION = 3
_MANIFEST = "manifest.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def pack(kind: str, content: Mapping[str, Any], compress: bool = True) -> bytes:
    """The bytes of an archive. Arrays anywhere in the content become members of their own."""
    buffer = io.BytesIO()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, data: bytes | str) -> None:
            archive.writestr(zipfile.ZipInfo(name), data, method, compresslevel=1)

        def store(value: object) -> object:
            if isinstance(value, np.generic):
                return value.item()
            if not isinstance(value, np.ndarray):
                raise TypeError(f"cannot save a {type(value).__name__}")
            name = f"arrays/{len(archive.filelist)}.npy"
            stream = io.BytesIO()
            np.save(stream, value, allow_pickle=False)
            add(name, stream.getvalue())
            return {"$array": name}

        header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
        add(_MANIFEST, json.dumps(header | dict(content), default=store, allow_nan=False))
    return buffer.getvalue()


class _RefusedError(Exception):
    """A sound file that this release cannot read."""


@contextmanager
def reporting_damage(source: object) -> Iterator[None]:
    """Turn whatever a damaged file causes into one clear error."""
    try:
        yield
    except _RefusedError as error:
        raise PenfaError(f"{source} {error}") from None
    except _DAMAGE as error:
        raise PenfaError(
            f"{source} is damaged, or was not written by save() ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or fit the model again."
        ) from error


def unpack(content: bytes) -> dict[str, Any]:
    """The manifest, with its arrays in place. Call it inside `reporting_damage`."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        text = archive.read(_MANIFEST)
        header = json.loads(text)
        if header["format"] != FORMAT or header["version"] < 1:
            raise ValueError("unknown format")
        if header["version"] > VERSION:
            raise _RefusedError(
                f"has format {header['version']}, from a newer bayes-penfa "
                f"({header.get('written_by')}); this one reads up to format {VERSION}. Upgrade it."
            )
        manifest: dict[str, Any] = json.loads(text, object_hook=_array_reader(archive))
    return manifest


def _array_reader(archive: zipfile.ZipFile) -> Callable[[dict[str, Any]], Any]:
    def read(entry: dict[str, Any]) -> Any:
        if set(entry) != {"$array"}:
            return entry
        return np.load(io.BytesIO(archive.read(entry["$array"])), allow_pickle=False)

    return read
