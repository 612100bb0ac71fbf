"""The table ``[load]`` of a refresh file: the files to load before the analyses run."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neohergm.database import Database
from neohergm.errors import NeohergmError
from neohergm.graphdb.loading.guard import RemovalLimit

_SWITCHES = ("replace", "dry_run", "undirected", "header", "comments", "matrix")
_LOAD_KEYS = ("replace", "dry_run", "max_removed")


def load_keys() -> list[str]:
    """The flags of ``neohergm load``, but for those that ``[graph]`` sets."""
    from neohergm.readers import read

    reading = [name for name in inspect.signature(read).parameters if name != "directed"]
    return [*reading, "undirected", *_LOAD_KEYS]


@dataclass(frozen=True)
class LoadTask:
    """The checked arguments of :func:`neohergm.read` and of :meth:`Database.load`."""

    reading: Mapping[str, Any]
    loading: Mapping[str, Any]

    def run(self, database: Database) -> dict[str, int]:
        """Read the files, load them, and count what changed."""
        from neohergm.readers import read

        return database.load(read(**self.reading), **self.loading)


def load_task(table: Mapping[str, Any], folder: Path) -> LoadTask:
    """The task of a table whose keys are known; paths are taken from ``folder``."""
    reading = dict(table)
    if not reading.get("files"):
        raise NeohergmError("The key 'files' is required.")
    for key, value in table.items():
        listed = value if isinstance(value, list) else [value]
        if key in _SWITCHES:
            if not isinstance(value, bool):
                raise NeohergmError(f"{key} must be true or false, not {value!r}.")
        elif not all(type(each) in (str, int, float) for each in listed):
            raise NeohergmError(f"{key} takes text or a number, not {value!r}.")
        elif key in ("files", "nodes"):
            reading[key] = [folder / Path(str(each)).expanduser() for each in listed]
        elif key != "where":
            if isinstance(value, list):
                raise NeohergmError(f"{key} takes one value, not a list.")
            reading[key] = str(value)
    loading = {key: reading.pop(key) for key in _LOAD_KEYS if key in reading}
    RemovalLimit.of(loading.get("max_removed"))
    if reading.pop("undirected", False):
        reading["directed"] = False
    return LoadTask(reading, loading)
