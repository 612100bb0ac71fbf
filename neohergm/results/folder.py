"""A result as a folder of files."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from neohergm.csvtext import unguard, write_csv
from neohergm.errors import NeohergmError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_FILE = "summary.json"
_TEXT_COLUMNS = ("id", "source", "target", "part", "term", "note")


def write_folder(
    folder: str | PathLike[str],
    document: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    plots: Mapping[str, Figure],
) -> None:
    """Write every file aside first, so that a failure leaves an earlier result whole."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".neohergm-") as name:
            staging = Path(name)
            for title, table in tables.items():
                if len(table):
                    write_csv(table, staging / f"{title}.csv")
            for title, figure in plots.items():
                figure.savefig(staging / f"{title}.png", dpi=130)
            files = sorted(path.name for path in staging.iterdir())
            text = json.dumps(document, indent=2, allow_nan=False)
            (staging / SUMMARY_FILE).write_text(text + "\n", encoding="utf-8")
            for file in [*files, SUMMARY_FILE]:
                (staging / file).replace(folder / file)
    except OSError as error:
        raise NeohergmError(f"Cannot write to {folder}: {error.strerror}.") from error


def read_document(folder: Path) -> dict[str, Any]:
    """The summary of a saved result."""
    try:
        document = json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise NeohergmError(
            f"{folder} has no readable {SUMMARY_FILE}; name a folder that --out or save() wrote."
        ) from error
    if not isinstance(document, dict) or "format_version" not in document:
        raise NeohergmError(f"{folder / SUMMARY_FILE} was not written by neohergm.")
    return document


def read_table(path: Path) -> pd.DataFrame:
    """A table that :func:`write_folder` wrote; ids come back as text."""
    try:
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(_TEXT_COLUMNS, "str"),
            keep_default_na=False,
            na_values=[""],
        )
    except (OSError, ValueError) as error:
        raise NeohergmError(f"Cannot read {path}; save the result again.") from error
    for name in table.columns:
        if pd.api.types.is_string_dtype(table[name]):
            table[name] = unguard(table[name]).fillna("")
    return table
