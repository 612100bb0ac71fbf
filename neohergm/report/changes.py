"""The chapter on what a refresh found changed."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime

from neohergm.presentation.chapter import Bullets, Chapter, Finding, Table, table
from neohergm.refresh.changes import change_sections
from neohergm.results import Result

_SENTENCES_IN_FINDING = 4


def changes_chapter(results: Iterable[Result]) -> Chapter | None:
    """The changes that the results carry; None if no refresh compared them with earlier ones."""
    by_day: dict[str, dict[str, None]] = {}
    tables: list[Table] = []
    leading: dict[str, None] = {}
    for result in sorted(results, key=lambda each: each.kind in ("fit", "select")):
        changes = result.figures.get("changes")
        if not changes:
            continue
        # Each analysis has its own run before, and each says how the graph grew.
        day = f"{datetime.fromisoformat(changes['since_time']):%Y-%m-%d}"
        sentences = [
            each
            if each.startswith("The graph") or result.kind != "select"
            else f"Attributes: {each}"
            for each in changes["findings"]
        ]
        by_day.setdefault(day, {}).update(dict.fromkeys(sentences))
        leading.update(dict.fromkeys(sentences[:2]))
        for section in change_sections(changes):
            if section.table is not None:
                of = " (attributes)" if result.kind == "select" else ""
                tables.append(table(section.table, title=section.title + of, shown=5))
    if not by_day:
        return None
    since = f"the run of {min(by_day)}" if len(by_day) == 1 else "the runs before"
    words: list[str | Bullets] = []
    for day, lines in by_day.items():
        words += [f"Since the run of {day}:", Bullets(list(lines))]
    finding = Finding(f"What changed since {since}", " ".join([*leading][:_SENTENCES_IN_FINDING]))
    return Chapter("Changes", "What changed", [*words, *tables], [finding])
