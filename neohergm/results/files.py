"""Writing and reading results: single files, CSV tables, and a result's folder.

Users' text must stay text in CSV. A spreadsheet runs a cell that begins with ``=``, ``+``, ``-`` or
``@``, so such text is written with an apostrophe in front. So is text that already looks like that,
which makes the escaping reversible.
"""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import IO, Any, Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from neohergm.errors import NeohergmError
from neohergm.files.inputs import check_not_input
from neohergm.runtime.parallel import run_together, thread_map
from neohergm.runtime.text_type import TEXT


def write_atomically(path: Path, text: str) -> None:
    """Write a temporary file and rename it, so that a reader never sees half a file."""
    try:
        check_not_input(path, text)
        if path.exists() and not path.is_file():  # A device or a pipe is written, not replaced.
            path.write_text(text, encoding="utf-8", errors="replace")
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".neohergm-") as folder:
            staged = Path(folder) / target.name
            staged.write_text(text, encoding="utf-8", errors="replace")
            staged.replace(target)
    except OSError as error:
        raise NeohergmError(f"Cannot write {path}: {error.strerror}.") from error


_FORMULA_START = r"'*[=+\-@\t\r]"
_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?"
_ROWS_AT_ONCE = 2**15
"""Their text takes a few megabytes."""


def escape_formulas(texts: pd.Series[Any]) -> pd.Series[Any]:
    """The text with an apostrophe before whatever a spreadsheet would run."""
    risky = texts.str.match(_FORMULA_START, na=False)
    if not risky.any():
        return texts
    return texts.mask(risky & ~texts.str.fullmatch(_NUMBER, na=False), "'" + texts)


def unescape_formulas(texts: pd.Series[Any]) -> pd.Series[Any]:
    """The text as it was before :func:`escape_formulas`."""
    guarded = texts.str.match("'" + _FORMULA_START, na=False)
    return texts.mask(guarded, texts.str[1:]) if guarded.any() else texts


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    """Write a table as UTF-8, without its index."""
    header = [escape_formulas(pd.Series([name], dtype=TEXT)) for name in table.columns]
    parts = (
        table.iloc[start : start + _ROWS_AT_ONCE] for start in range(0, len(table), _ROWS_AT_ONCE)
    )
    rows = ([_as_text(column) for _, column in part.items()] for part in parts)
    lines = map(_csv_lines, chain([header], rows))
    if isinstance(target, Path):
        with target.open("wb") as file:
            file.writelines(lines)
    else:
        target.writelines(each.decode() for each in lines)


def _as_text(column: pd.Series[Any]) -> pd.Series[Any]:
    if pd.api.types.is_integer_dtype(column):  # Arrow spells these as Python does, and faster.
        return pd.Series(pa.array(column).cast(pa.large_string()), dtype=TEXT)
    texts = column.astype(TEXT)
    return texts if pd.api.types.is_numeric_dtype(column) else escape_formulas(texts)


def _csv_lines(columns: Sequence[pd.Series[Any]]) -> bytes:
    """Cells are quoted only where they must be, which Arrow's own writer cannot do."""
    # An empty cell on its own would be a blank line, which readers skip.
    needs_quotes = r'[,"\r\n]' + "|^$" * (len(columns) == 1)
    cells = []
    for column in columns:
        texts = pa.array(column).cast(pa.string()).fill_null("")
        if pc.any(chosen := pc.match_substring_regex(texts, needs_quotes)).as_py():
            quoted = pc.binary_join_element_wise(
                '"', pc.replace_substring(texts, '"', '""'), '"', ""
            )
            texts = pc.if_else(chosen, quoted, texts)
        cells.append(texts)
    lines = (
        pc.binary_join_element_wise(*cells, ",").cast(pa.binary()).to_pylist() if cells else [b""]
    )
    return b"\n".join([*lines, b""])


SUMMARY_FILE = "summary.json"
_MANIFEST = ".neohergm-files"
"""Names the result's files, to tell them from any others in the folder."""
_TEXT_COLUMNS = (
    "id",
    "source",
    "target",
    "part",
    "term",
    "note",
    "service",
    "package",
    "via",
    "chain",
    "advisories",
)
_MAX_INDENTED_LENGTH = 2_000_000
"""Nobody reads a longer summary by eye, and indenting takes Python several times as long."""
_DOTS_PER_INCH = 130
"""Makes a plot about as wide as a page of text on a screen."""


class Picture(Protocol):
    """Something that can write itself as an image file."""

    def savefig(self, file: Path, /, *, dpi: float) -> None: ...


def write_folder(
    folder: str | PathLike[str],
    document: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    pictures: Mapping[str, Picture],
) -> None:
    """Put a result in place of the folder's earlier one, and never over another file.

    The files go to a temporary folder first, so that a failure leaves the earlier result whole.
    """
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".neohergm-") as name:
            staging = Path(name)
            run_together(
                partial(_write_summary, document, staging), partial(_write_tables, tables, staging)
            )
            for title, picture in pictures.items():
                picture.savefig(staging / f"{title}.png", dpi=_DOTS_PER_INCH)
            _move_in(staging, folder)
    except OSError as error:
        raise NeohergmError(f"Cannot write to {folder}: {error.strerror}.") from error


def _write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    thread_map(lambda title: write_csv(tables[title], folder / f"{title}.csv"), tables)


def _write_summary(document: Mapping[str, Any], folder: Path) -> None:
    text = json.dumps(document, allow_nan=False)
    if len(text) <= _MAX_INDENTED_LENGTH:
        text = json.dumps(document, indent=2)
    with (folder / SUMMARY_FILE).open("w", encoding="utf-8") as file:
        file.writelines([text, "\n"])


def _move_in(staging: Path, folder: Path) -> None:
    new, earlier = {path.name for path in staging.iterdir()}, _listed_files(folder)
    if others := sorted(name for name in new - earlier if (folder / name).exists()):
        raise NeohergmError(
            f"Saving would overwrite {folder / others[0]}, which is not part of an earlier "
            "result; choose another folder."
        )
    _list_files(folder, new | earlier)
    for name in sorted(new, key=lambda name: name == SUMMARY_FILE):
        (staging / name).replace(folder / name)
    for name in earlier - new:
        (folder / name).unlink(missing_ok=True)
    _list_files(folder, new)


def _list_files(folder: Path, names: set[str]) -> None:
    (folder / _MANIFEST).write_text("\n".join(sorted(names)) + "\n", encoding="utf-8")


def _listed_files(folder: Path) -> set[str]:
    path = folder / _MANIFEST
    names = path.read_text(encoding="utf-8").split() if path.exists() else []
    return {name for name in names if Path(name).name == name}


def own_files(folder: Path) -> set[str]:
    """The names of the result's files; all that are there, if the list was lost in copying."""
    present = {path.name for path in folder.iterdir()}
    return present & (_listed_files(folder) or present)


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written, or whose earlier result is an input."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise NeohergmError(f"Cannot write to {folder}: {nearest} is not a writable folder.")
    for name in sorted(_listed_files(folder)):
        check_not_input(folder / name)


def read_document(folder: Path) -> dict[str, Any]:
    """The summary of a saved result."""
    try:
        document = json.loads((folder / SUMMARY_FILE).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise NeohergmError(
            f"{folder} has no readable {SUMMARY_FILE}; name the folder of a saved result."
        ) from error
    if not isinstance(document, dict) or "format_version" not in document:
        raise NeohergmError(f"{folder / SUMMARY_FILE} was not written by neohergm.")
    return document


def read_table(path: Path) -> pd.DataFrame:
    """A table that :func:`write_folder` wrote; ids come back as text."""
    try:
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(_TEXT_COLUMNS, TEXT),
            keep_default_na=False,
            na_values=[""],
        )
    except (OSError, ValueError) as error:
        raise NeohergmError(f"Cannot read {path}; save the result again.") from error
    for name in table.columns:
        if pd.api.types.is_string_dtype(table[name]):
            table[name] = unescape_formulas(table[name]).fillna("")
    return table
