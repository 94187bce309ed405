"""Keeps built files between runs, which may overlap or be killed. A damaged entry is built again."""

import hashlib
import os
import shutil
import tempfile
import zlib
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
    """The entry ``name``. Unless it is whole, ``build`` gets an empty folder and returns a file in it."""
    entry = cache_directory() / name
    if _is_whole(entry):
        return entry
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{entry}.lock"):
            if not _is_whole(entry):
                for abandoned in entry.parent.glob(f"{name}.build*"):
                    shutil.rmtree(abandoned, ignore_errors=True)
                with tempfile.TemporaryDirectory(prefix=f"{name}.build", dir=entry.parent) as folder:
                    built = build(Path(folder))
                    _seal_of(entry).write_bytes(_checksum(built))
                    built.replace(entry)
    except OSError as error:
        raise ToolError(
            f"Cannot build in {entry.parent}: {error.strerror}. "
            "Set MMC_MPC_CACHE to a writable folder with free space"
        ) from None
    return entry


def _is_whole(entry: Path) -> bool:
    """Asked on every use, since loading a library that was cut short kills the process."""
    try:
        return _seal_of(entry).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _seal_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")


def _checksum(file: Path) -> bytes:
    content = file.read_bytes()
    return f"{len(content)} {zlib.crc32(content):08x}".encode()
