"""Remembers each finished run, so that a study goes on from where it stopped."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from controller_dsp.errors import InputError

Metrics = dict[str, Any]


class Journal:
    """Metrics by key. The file is only appended to, a line a run, so a kill costs at most that line."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.finished: dict[str, Metrics] = {}
        if path and path.exists():
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError, KeyError):
                    entry = json.loads(line)
                    self.finished[entry["key"]] = entry["metrics"]

    def record(self, key: str, metrics: Metrics) -> None:
        self.finished[key] = metrics
        if self._path:
            try:
                with self._path.open("a", encoding="utf-8") as file:
                    # The line end comes first, to part this entry from one that was cut off.
                    file.write("\n" + json.dumps({"key": key, "metrics": metrics}))
            except OSError as error:
                raise InputError(f"{self._path}: cannot write the file: {error.strerror}") from None


def key_of(*inputs: object) -> str:
    """Changes with the inputs of a run, and with the code that runs it."""
    return hashlib.sha256(repr((_source_digest(), inputs)).encode()).hexdigest()[:24]


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in ("controller_dsp", "gateware", "sim"):
        for path in sorted(Path(str(resources.files(package))).rglob("*")):
            if path.suffix in (".py", ".cpp", ".hpp"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
