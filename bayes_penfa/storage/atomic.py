"""Write a file so that a failure loses nothing."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_penfa.errors import PenfaError


@contextmanager
def _beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """The file's true place, and a scratch name in its folder. Any failure is put in words."""
    scratch = None
    try:
        target = Path(path).expanduser().resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise PenfaError(f"Cannot write {path}: name a file in a folder that exists.")
        # Replacing needs only the right to the folder, and would override a file's protection.
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise PenfaError(
                f"Cannot write {path}: it is read-only, or not an ordinary file. Use another name."
            )
        scratch = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
        yield target, scratch
    except PenfaError:
        raise
    except OSError as error:
        raise PenfaError(
            f"Cannot write {path}: {error.strerror}. Check that you may write to its folder, that "
            "the disk has room, and that no program holds the file open."
        ) from error
    except (RuntimeError, ValueError) as error:  # A loop of links, or a name that no file can have.
        raise PenfaError(f"Cannot write {path}: {error}. Use another name.") from error
    finally:
        if scratch is not None:
            with suppress(OSError):
                scratch.unlink()


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse now what `write_atomically` would refuse later. Returns the file's true place."""
    with _beside(path) as (target, scratch):
        scratch.write_bytes(b"\n")
    return target


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write the whole file, or leave what was there untouched."""
    with _beside(path) as (target, scratch):
        with scratch.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    return Path(path)
