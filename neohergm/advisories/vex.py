"""VEX statements, which say that a flaw does not touch a product, and which of them holds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from packageurl import PackageURL
from packaging.utils import canonicalize_name

SETTING_ASIDE = ("not_affected", "fixed", "false_positive", "resolved", "resolved_with_pedigree")
"""The statuses of OpenVEX and the states of CycloneDX that say that there is nothing to do."""
LEAVING = ("affected", "under_investigation", "exploitable", "in_triage")


@dataclass(frozen=True, eq=False)
class Subject:
    """A package or a service, as a statement names it or as the graph knows it.

    Attributes:
        version: One version, a range that begins with ``vers:``, or nothing for any.
        serial: The serial number of a service's CycloneDX file.
    """

    url: PackageURL | None = None
    name: str = ""
    version: str = ""
    serial: str = ""

    def covers(self, other: Subject) -> bool:
        """Whether all that this one states is true of the other."""
        if self.url and other.url:
            theirs = dict(other.url.qualifiers)
            same = _whole_name(self.url) == _whole_name(other.url) and all(
                theirs.get(key, value) == value for key, value in dict(self.url.qualifiers).items()
            )
        else:
            same = bool(self.name) and self.name == other.name
        return same and _has_version(self.version, other.version)


@dataclass(frozen=True, eq=False)
class Statement:
    """What one file says of a flaw in a product, or in a ``part`` of it; no product is any.

    Attributes:
        names: The flaw's ids.
        serial: The serial number of the SBOM that it is about, if it names one.
    """

    names: frozenset[str]
    product: Subject | None
    part: Subject | None
    status: str
    reason: str
    time: datetime
    file: str
    serial: str = ""

    @property
    def sets_aside(self) -> bool:
        """Whether it says that there is nothing to do."""
        return self.status in SETTING_ASIDE

    def is_about(self, package: Subject, service: Sequence[Subject], *, alone: bool) -> bool:
        """Whether it speaks of this package in the service that goes by these names.

        A statement on one SBOM's package says nothing of a service with no serial number, such as
        a lock file, unless that service is ``alone`` in the graph.
        """
        serials = {each.serial for each in service if each.serial}
        if self.serial and serials and self.serial not in serials:
            return False
        if self.product is None or any(map(self.product.covers, service)):
            return self.part is None or self.part.covers(package)
        in_scope = not self.serial or bool(serials) or alone
        return in_scope and self.part is None and self.product.covers(package)


class Statements:
    """Statements filed by flaw. Of those on one thing, the latest holds."""

    def __init__(self, statements: Iterable[Statement]) -> None:
        self._by_name: dict[str, list[tuple[int, Statement]]] = defaultdict(list)
        for place, statement in enumerate(sorted(statements, key=lambda each: each.time)):
            for name in statement.names:
                self._by_name[name.upper()].append((place, statement))

    def on(self, names: Iterable[str]) -> list[Statement]:
        """Those on a flaw with any of these ids, the latest first."""
        found = dict(pair for name in names for pair in self._by_name.get(name.upper(), ()))
        return [found[place] for place in sorted(found, reverse=True)]


def _whole_name(url: PackageURL) -> tuple[str, str, str]:
    name = canonicalize_name(url.name) if url.type == "pypi" else url.name.lower()
    return url.type, (url.namespace or "").lower(), name


def _has_version(stated: str, version: str) -> bool:
    if not stated.startswith("vers:"):
        return not stated or stated.removeprefix("v") == version.removeprefix("v")
    from univers.version_range import VersionRange

    try:
        versions = VersionRange.from_string(stated)
        return bool(version) and versions.version_class(version) in versions
    except Exception:  # univers refuses with many classes; what is not understood hides nothing.
        return False
