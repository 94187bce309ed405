"""Writes result files so that a reader sees the old file or the new one, and never a part of either."""

import itertools
import json
import math
import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller_dsp.errors import InputError, InputWarning

PathLike = str | os.PathLike[str]
_HEAD_BYTES = 2048


def prepare_directory(out: PathLike, names: Iterable[str] = ()) -> Path:
    """Create ``out`` and make sure that the files ``names`` can go there. Call it before any long work."""
    directory = Path(out)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{directory}: a file is in the way; give --out a folder") from None
    except OSError as error:
        raise InputError(f"{directory}: cannot write there ({error.strerror}); give another --out") from None
    for name in names:
        if (directory / name).is_dir():
            raise InputError(f"{directory / name}: is a folder; move it, or give another --out")
    return directory


def begins_with_mark(path: Path, mark: str) -> bool:
    """Whether ``path`` is a file whose first lines hold ``mark``, as this program's own does."""
    try:
        with path.open("rb") as file:
            return mark.encode() in file.read(_HEAD_BYTES)
    except OSError:
        return False


def set_aside(paths: Iterable[Path]) -> None:
    """Rename outputs of an earlier run, so that none can pass for this one's. Nothing is lost."""
    for path in filter(Path.is_file, paths):
        names = (f"{path.name}.stale{number or ''}" for number in itertools.count())
        target = next(path.with_name(name) for name in names if not os.path.lexists(path.with_name(name)))
        try:
            path.rename(target)
        except OSError as error:
            raise InputError(f"{path}: is out of date, and cannot be renamed: {error.strerror}") from None
        warnings.warn(f"{path}: left by an earlier run; renamed to {target.name}", InputWarning, stacklevel=2)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix. It becomes ``path`` only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot write the file: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def staged(directory: Path) -> Iterator[Path]:
    """Yield a scratch folder for files that belong together. They reach ``directory`` only if all succeed."""
    stage = directory / f".{secrets.token_hex(4)}.partial"
    try:
        stage.mkdir()
        yield stage
        _move_in(sorted(stage.iterdir()), directory)
    except OSError as error:
        raise InputError(f"{directory}: cannot write there: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(str(error).replace(str(stage), str(directory))) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _move_in(files: list[Path], directory: Path) -> None:
    """The old files leave first, and come back if one cannot, as when Windows has it open."""
    moves = [
        (old, file.with_name(f"{file.name}.old"))
        for file in files
        if (old := directory / file.name).is_file()
    ]
    moves += [(file, directory / file.name) for file in files]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException as error:
        for back, moved in reversed(done):
            moved.replace(back)
        if isinstance(error, OSError):
            raise InputError(f"{source}: cannot replace the file: {error.strerror}") from error
        raise


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 with LF line ends on every system."""
    with replacing(path) as scratch:
        # A file name that is not valid Unicode can reach the text as a converter's name.
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")
    return Path(path)


def write_json(path: PathLike, data: Any) -> Path:
    """Write strict JSON: NumPy values become plain ones, and NaN and infinity become ``null``."""
    return write_text(path, json.dumps(_plain(data), indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
