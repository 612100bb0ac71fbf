"""CSV in which users' text stays text, even in a spreadsheet.

A spreadsheet runs a cell that begins with ``=``, ``+``, ``-`` or ``@``. Such text is written with
an apostrophe in front, and so is text that already looks like that, which makes it reversible.
"""

from __future__ import annotations

from pathlib import Path
from typing import IO, Any

import pandas as pd

from neohergm.runtime.text_type import TEXT

_RISKY = r"'*[=+\-@\t\r]"
_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?"


def guard(texts: pd.Series[Any]) -> pd.Series[Any]:
    """The text with an apostrophe before whatever a spreadsheet would run."""
    risky = texts.str.match(_RISKY, na=False) & ~texts.str.fullmatch(_NUMBER, na=False)
    return texts.mask(risky, "'" + texts) if risky.any() else texts


def unguard(texts: pd.Series[Any]) -> pd.Series[Any]:
    """The text as it was before :func:`guard`."""
    guarded = texts.str.match("'" + _RISKY, na=False)
    return texts.mask(guarded, texts.str[1:]) if guarded.any() else texts


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    """Write a table as UTF-8, without its index."""
    safe = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = guard(table[name].astype(TEXT))
    safe.columns = pd.Index(guard(pd.Series(table.columns, dtype=TEXT)))
    safe.to_csv(target, index=False, encoding="utf-8", lineterminator="\n")
