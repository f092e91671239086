"""The caches of numba, PyTensor and ArviZ: what keys them, and where they can be written."""

import hashlib
import os
import re
import stat
import tempfile
from functools import cache
from pathlib import Path

from bayes_penfa._version import __version__

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (bayes_penfa\.posterior[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """A hash of the release, of a module, and of all that it imports from `posterior`."""
    sources: dict[str, str] = {}
    waiting = [module, "bayes_penfa.posterior.libraries.jit"]
    while waiting:
        name = waiting.pop()
        file = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name in sources or not file.is_file():
            continue
        sources[name] = file.read_text(encoding="utf-8")
        for origin, imported in _IMPORT.findall(sources[name]):
            waiting.append(origin)
            waiting += [f"{origin}.{word}" for word in re.findall(r"\w+", imported)]
    content = repr((__version__, sorted(sources.items())))
    return hashlib.sha256(content.encode()).hexdigest()[:12]


def _writable(folder: Path) -> bool:
    """Whether files could be made there, found without making the folder."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


@cache
def spare_folder() -> Path | None:
    """A temporary folder that no other user can write to, since caches hold code."""
    try:
        if hasattr(os, "getuid"):
            lasting = Path(tempfile.gettempdir(), f"bayes-penfa-{os.getuid()}")
            if not os.path.lexists(lasting):
                lasting.mkdir(mode=0o700, exist_ok=True)
            found = lasting.lstat()
            if (
                found.st_uid == os.getuid()
                and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700
            ):
                return lasting
        return Path(tempfile.mkdtemp(prefix="bayes-penfa-"))
    except OSError:
        return None


def redirect_unwritable() -> None:
    """Point the libraries at the spare folder, but only where importing them would fail."""
    home = Path(os.path.expanduser("~")).absolute()  # noqa: PTH111 (Path.home may raise)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache").absolute()
    if not _writable(user_cache / "arviz") and (spare := spare_folder()):
        os.environ["XDG_CACHE_HOME"] = str(spare)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if (
        "compiledir" not in flags
        and not _writable(home / ".pytensor")
        and (spare := spare_folder())
    ):
        own = f"base_compiledir={spare / 'pytensor'}"
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, [flags, own]))
