"""An OSV record, read from its JSON. The format: https://ossf.github.io/osv-schema/."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, TypeVar

from neohergm.advisories.ecosystems import ecosystem_called

MALICIOUS, VULNERABILITY, UNSOUND, NOTICE, UNMAINTAINED = KINDS = (
    *("malicious", "vulnerability", "unsound"),
    *("notice", "unmaintained"),
)
"""What an advisory can say of a package, the gravest first."""
NO_FLAW = (NOTICE, UNMAINTAINED)
"""The kinds that claim no flaw in the code."""

_EVENTS = frozenset(("introduced", "fixed", "last_affected", "limit"))
_EMBEDDED_MALICIOUS_CODE = "CWE-506"
_SUMMARY_LENGTH = 200
"""Where a record has only a long text, about two lines of it serve as its summary."""

Event = tuple[str, str]
_T = TypeVar("_T")


class DamagedRecord(ValueError):
    """Why some JSON is no advisory, in words that follow its name."""


@dataclass(frozen=True)
class Affected:
    """The versions of one package that an advisory is about.

    Attributes:
        release: The part of the ecosystem's name after a colon, such as Debian's ``12``.
        ranges: The events of each range of versions; ranges of commits are left out.
        ratings: Severities in words, and CVSS vectors, the most authoritative first.
    """

    ecosystem: str
    release: str
    name: str
    ranges: tuple[tuple[Event, ...], ...]
    versions: tuple[str, ...]
    kind: str
    ratings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Advisory:
    """One record. ``upstream`` are the flaws that a distribution's record passes on."""

    id: str
    aliases: tuple[str, ...]
    upstream: tuple[str, ...]
    summary: str
    modified: datetime | None
    withdrawn: bool
    affected: tuple[Affected, ...]

    @property
    def names(self) -> set[str]:
        """Every id that it goes by."""
        return {self.id, *self.aliases, *self.upstream}

    @cached_property
    def cves(self) -> frozenset[str]:
        """Those of its names that are CVEs."""
        return frozenset(name for name in self.names if name.startswith("CVE-"))


def parse_advisory(record: object) -> Advisory:
    """The advisory in a JSON value, or :class:`DamagedRecord`."""
    if not isinstance(record, dict) or not _field(record, "id", str).strip():
        raise DamagedRecord("it is not an OSV record, which has an id")
    withdrawn = bool(record.get("withdrawn"))
    if not withdrawn and record.keys().isdisjoint(("affected", "modified")):
        raise DamagedRecord("it is not an OSV record, which says what is affected")
    summary = _field(record, "summary", str) or _field(record, "details", str)
    summary = " ".join(summary[: 2 * _SUMMARY_LENGTH].split())
    if len(summary) > _SUMMARY_LENGTH:
        summary = summary[: _SUMMARY_LENGTH - 1] + "…"
    return Advisory(
        _printable(record["id"].strip()),
        tuple(map(_printable, _items(record, "aliases", str))),
        tuple(map(_printable, _items(record, "upstream", str))),
        _printable(summary),
        parse_time(record.get("modified")),
        withdrawn,
        tuple(
            _affected(entry, record)
            for entry in _items(record, "affected", dict)
            if entry.get("package") is not None  # Some name only a repository.
        ),
    )


def parse_time(text: object) -> datetime | None:
    """An RFC 3339 time, taken as UTC if it names no zone; None if it is anything else."""
    try:
        time = datetime.fromisoformat(str(text))
    except ValueError:
        return None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _affected(entry: Mapping[str, Any], record: Mapping[str, Any]) -> Affected:
    package = _field(entry, "package", dict)
    ecosystem, _, release = _field(package, "ecosystem", str).partition(":")
    name = _field(package, "name", str).strip()
    if known := ecosystem_called(ecosystem):
        ecosystem = known.name
    if not (ecosystem and name):
        raise DamagedRecord("a package in it lacks a name or an ecosystem")
    ranges = tuple(
        _events(each) for each in _items(entry, "ranges", dict) if each.get("type") != "GIT"
    )
    own, general = (
        _field(entry, "database_specific", dict),
        _field(record, "database_specific", dict),
    )
    specific = _field(entry, "ecosystem_specific", dict)
    scores = _items(entry, "severity", dict) or _items(record, "severity", dict)
    vectors = sorted((_field(each, "score", str) for each in scores), key=_newest_cvss_first)
    stated = (own.get("severity"), specific.get("severity"), general.get("severity"))
    return Affected(
        ecosystem,
        release,
        name,
        ranges,
        _items(entry, "versions", str),
        _kind(record["id"], own, general),
        tuple(
            each for each in (*stated, *vectors, specific.get("urgency")) if isinstance(each, str)
        ),
    )


def _newest_cvss_first(vector: str) -> tuple[bool, bool]:
    return not vector.startswith("CVSS:4"), not vector.startswith("CVSS:3")


def _events(version_range: Mapping[str, Any]) -> tuple[Event, ...]:
    events = tuple(
        pair for event in _items(version_range, "events", dict) for pair in event.items()
    )
    if not all(name in _EVENTS and isinstance(version, str) for name, version in events):
        raise DamagedRecord("a range in it has an event that is not a bound with a version")
    if not any(name == "introduced" for name, _ in events):
        raise DamagedRecord("a range in it has no start")
    return events


def _kind(name: str, own: Mapping[str, Any], general: Mapping[str, Any]) -> str:
    if (
        name.startswith("MAL-")
        or MALICIOUS in _field(own, "categories", list)
        or _EMBEDDED_MALICIOUS_CODE in _field(general, "cwe_ids", list)
    ):
        return MALICIOUS
    informational = own.get("informational") or general.get("informational")
    if not informational:
        return VULNERABILITY
    return str(informational) if informational in (UNSOUND, UNMAINTAINED) else NOTICE


def _field(holder: Mapping[str, Any], key: str, kind: type[_T]) -> _T:
    """A field that may be absent or null, and is then empty."""
    value = holder.get(key)
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise DamagedRecord(f"its {key!r} is of the wrong type")
    return value


def _items(holder: Mapping[str, Any], key: str, kind: type[_T]) -> tuple[_T, ...]:
    items = _field(holder, key, list)
    if items and set(map(type, items)) != {kind}:
        raise DamagedRecord(f"its {key!r} holds something of the wrong type")
    return tuple(items)


def _printable(text: str) -> str:
    """JSON can hold half of a surrogate pair, which no file or database can."""
    return text if text.isascii() else text.encode(errors="replace").decode()
