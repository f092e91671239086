"""Write a file so that a failure loses nothing."""

import os
import secrets
from pathlib import Path

from bayes_penfa.errors import PenfaError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write the whole file, or leave what was there untouched."""
    target = Path(path).expanduser().resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        # Replacing needs only the right to the folder, and would override a file's protection.
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise PenfaError(
                f"Cannot write {path}: it is read-only, or not an ordinary file. Use another name."
            )
        with scratch.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.is_file():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise PenfaError(
            f"Cannot write {path}: {error.strerror}. Check that its folder exists and has room, "
            "and that no program holds the file open."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()
    return Path(path)
