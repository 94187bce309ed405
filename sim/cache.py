"""Keeps built files between runs. Runs may overlap or be killed: an entry is either whole or absent."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from controller_dsp.errors import ToolError


def cache_directory() -> Path:
    return Path(os.environ.get("MMC_MPC_CACHE") or user_cache_path("mmc-mpc")).absolute()


def digest(*parts: object, files: Iterable[Path] = ()) -> str:
    total = hashlib.sha256(repr(parts).encode())
    for path in sorted(files):
        total.update(path.read_bytes())
    return total.hexdigest()[:20]


def cached(name: str, build: Callable[[Path], Path]) -> Path:
    """The entry ``name``. If it is missing, ``build`` gets an empty folder and returns a file in it."""
    entry = cache_directory() / name
    if entry.exists():
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{entry}.lock"):
            if not entry.exists():
                for abandoned in entry.parent.glob(f"{name}.build*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                with tempfile.TemporaryDirectory(prefix=f"{name}.build", dir=entry.parent) as folder:
                    build(Path(folder)).replace(entry)
    except OSError as error:
        raise ToolError(
            f"Cannot build in {entry.parent}: {error.strerror}. Set MMC_MPC_CACHE to a writable folder"
        ) from None
    return entry
