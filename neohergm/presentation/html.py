"""Summaries as HTML, for a notebook."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd

from neohergm.presentation.escaping import escaped
from neohergm.presentation.text import Section, printed_columns

_WRAPPER = '<div class="neohergm tex2jax_ignore mathjax_ignore">'
"""The classes keep a notebook from taking a name with two dollar signs for mathematics."""


def as_html(sections: Iterable[Section]) -> str:
    """The sections in the notebook's own styles. Users' text stays text."""
    parts = [_WRAPPER]
    for section in sections:
        if section.title:
            parts.append(f"<h4>{_text(section.title)}</h4>")
        lines = section.text.splitlines()
        if lines and all(line.startswith("- ") for line in lines):
            parts += ["<ul>", *(f"<li>{_text(line[2:])}</li>" for line in lines), "</ul>"]
        elif lines:
            parts.append(f"<p>{'<br>'.join(map(_text, lines))}</p>")
        if section.table is not None and len(section.table):
            parts.append(_table(section.table))
    return "\n".join([*parts, "</div>"])


def _text(text: str) -> str:
    return escape(escaped(text))


def _table(frame: pd.DataFrame) -> str:
    heads, columns = [], []
    for heading, is_quantity, cells in printed_columns(frame):
        style = f' style="text-align: {"right" if is_quantity else "left"}"'
        heads.append(f"<th{style}>{_text(heading)}</th>")
        columns.append([f"<td{style}>{_text(cell)}</td>" for cell in cells])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return f"<table><thead><tr>{''.join(heads)}</tr></thead><tbody>\n{rows}\n</tbody></table>"
