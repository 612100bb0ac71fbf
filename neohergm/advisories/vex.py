"""VEX statements, which say whether a vulnerability affects a product, and which of them applies.

They are read from OpenVEX and CycloneDX documents. ``ignore`` makes statements of another file.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from packageurl import PackageURL
from packaging.utils import canonicalize_name

from neohergm.advisories.matching import Vulnerability
from neohergm.advisories.osv import parse_time
from neohergm.advisories.packages import (
    ATTRIBUTES,
    PackageVersion,
    identify_package,
    package_url,
)
from neohergm.errors import NeohergmError, check_choice, counted, warn
from neohergm.files.decoding import read_text
from neohergm.files.fields import Malformed, Record, record, records, required, text, texts
from neohergm.files.parsers import parse_json
from neohergm.files.source import open_source
from neohergm.graph.network import Network

SUPPRESSING_STATUSES = (
    *("not_affected", "fixed"),
    *("false_positive", "resolved", "resolved_with_pedigree"),
)
"""The statuses of OpenVEX and the states of CycloneDX that say that there is nothing to do."""
OPEN_STATUSES = ("affected", "under_investigation", "exploitable", "in_triage")
IGNORED = "ignored"
"""The status of an entry in an ignore file."""

_BOM_LINK = re.compile(r"urn:cdx:([0-9a-f-]+)/\d+(?:#(.*))?", re.IGNORECASE)
_DEFAULT_QUALIFIERS = {
    ("maven", "type"): "jar",
    ("golang", "type"): "module",
    ("gem", "platform"): "ruby",
}
_PROVENANCE_QUALIFIERS = frozenset(
    ("checksum", "download_url", "file_name", "vcs_url", "goarch", "goos", "package-id")
) | {"upstream", "source", "sourceversion", "origin", "distro_name", "os_distro", "os_name"}
"""These say how a package was found, not which it is, and reading an SBOM drops them from ids."""


@dataclass(frozen=True, eq=False)
class Subject:
    """A package or a service, as a statement names it or as the graph has it.

    Attributes:
        version: One version, a range that begins with ``vers:``, or empty for any.
        serial: The serial number of a service's CycloneDX file.
        attributes: A node's attributes, which have the qualifiers that its id lacks.
        package: A node under the name that advisories use.
    """

    url: PackageURL | None = None
    name: str = ""
    version: str = ""
    serial: str = ""
    attributes: Mapping[str, str] = field(default_factory=dict)
    package: PackageVersion | None = None

    def covers(self, node: Subject) -> bool:
        """Whether everything that this subject states is true of a node."""
        if self.url and node.url:
            same = _full_name(self.url) == _full_name(node.url) and all(
                node._has_qualifier(key, value) for key, value in dict(self.url.qualifiers).items()
            )
        else:
            same = bool(self.name) and self.name == node.name
        return same and _has_version(self.version, node.version)

    def _has_qualifier(self, key: str, value: str) -> bool:
        """A qualifier that the node does not have is not matched."""
        assert self.url is not None
        package = self.package
        if key in ("distro", "os_version") and package and package.ecosystem.is_distribution:
            return set(package.releases) == {package.ecosystem.release(value)}
        own = dict(self.url.qualifiers).get(key)
        if own is None and key in ("distro", "epoch"):
            own = self.attributes.get(key)
        if own is None:
            default = _DEFAULT_QUALIFIERS.get((self.url.type, key))
            return key in _PROVENANCE_QUALIFIERS or value == default
        return own == value


def node_subject(network: Network, node: int) -> Subject:
    """A node of the graph, for statements to be matched against."""
    node_id = str(network.ids[node])
    attributes = {
        name: value
        for name in (*ATTRIBUTES, "serial_number")
        if name in network.attributes
        and isinstance(value := network.attributes[name].iat[node], str)
    }
    url = package_url(node_id) or package_url(attributes.get("purl", ""))
    package = identify_package(node_id, attributes)
    return Subject(
        url,
        attributes.get("name") or (url.name if url else node_id),
        (url.version if url else "") or attributes.get("version", ""),
        attributes.get("serial_number", "").lower().removeprefix("urn:uuid:"),
        attributes,
        package if isinstance(package, PackageVersion) else None,
    )


def _full_name(url: PackageURL) -> tuple[str, str, str]:
    name = canonicalize_name(url.name) if url.type == "pypi" else url.name.lower()
    return url.type, (url.namespace or "").lower(), name


def _has_version(stated: str, version: str) -> bool:
    if not stated.startswith("vers:"):
        return not stated or stated.removeprefix("v") == version.removeprefix("v")
    from univers.version_range import VersionRange

    try:
        versions = VersionRange.from_string(stated)
        return bool(version) and versions.version_class(version) in versions
    except Exception:  # univers raises many classes. What is not understood suppresses nothing.
        return False


@dataclass(frozen=True)
class Scope:
    """Where a statement applies.

    Attributes:
        product: A service or a package; None for every service.
        components: The packages inside the product; empty for all of them.
        serial: The serial number of the SBOM that the statement links to, if it does.
    """

    product: Subject | None = None
    components: Sequence[Subject] = ()
    serial: str = ""

    def includes(self, package: Subject, service: Sequence[Subject], *, alone: bool) -> bool:
        """Whether it includes this package in the service that has these names.

        A link to one SBOM says nothing of a service with no serial number, such as a lock file,
        unless that service is ``alone`` in the graph.
        """
        serials = {each.serial for each in service if each.serial}
        if self.serial and serials and self.serial not in serials:
            return False
        if self.product is None or any(map(self.product.covers, service)):
            return not self.components or any(each.covers(package) for each in self.components)
        in_sbom = not self.serial or bool(serials) or alone
        return in_sbom and not self.components and self.product.covers(package)


@dataclass(frozen=True, eq=False)
class Statement:
    """The status of one vulnerability in some products.

    Attributes:
        names: The vulnerability's id and aliases; empty for every vulnerability.
        expires: When it stops applying, if it does.
    """

    names: frozenset[str]
    scopes: Sequence[Scope]
    status: str
    reason: str
    time: datetime
    file: str
    expires: datetime | None = None

    @property
    def suppresses(self) -> bool:
        """Whether it says that there is nothing to do."""
        return self.status not in OPEN_STATUSES

    @property
    def expired(self) -> bool:
        """Whether it has stopped applying."""
        return self.expires is not None and self.expires <= datetime.now(UTC)

    def applies_to(self, package: Subject, service: Sequence[Subject], *, alone: bool) -> bool:
        """Whether any of its scopes includes this package in this service."""
        return any(scope.includes(package, service, alone=alone) for scope in self.scopes)


class Statements:
    """Statements, indexed by vulnerability.

    Attributes:
        expired: Those that have expired, and so are not applied.
    """

    def __init__(self, statements: Iterable[Statement]) -> None:
        self.expired: list[Statement] = []
        self._by_name: dict[str, list[tuple[int, Statement]]] = defaultdict(list)
        for rank, statement in enumerate(sorted(statements, key=lambda each: each.time)):
            if statement.expired:
                self.expired.append(statement)
            else:
                for name in statement.names or [""]:
                    self._by_name[name.upper()].append((rank, statement))

    def on(self, names: Iterable[str]) -> list[Statement]:
        """Those on a vulnerability with any of these ids, the latest first."""
        if not self._by_name:
            return []
        found = dict(pair for name in (*names, "") for pair in self._by_name.get(name.upper(), ()))
        return [found[rank] for rank in sorted(found, reverse=True)]


def suppressing_statement(
    vulnerability: Vulnerability, statements: Sequence[Statement]
) -> Statement | None:
    """The statement that suppresses a vulnerability, of those that apply to it, latest first.

    A record can cover several CVEs, as aliases or as ``upstream``. It is suppressed only if each of
    them is, by the latest statement that names that CVE or the record itself.
    """
    advisories = [entry.advisory for entry in vulnerability.entries]
    record_ids = {each.id.upper() for each in advisories}
    upstream = {name.upper() for each in advisories for name in each.upstream}
    covered = _cves(vulnerability.names) or upstream
    if len(covered) <= 1:
        own_names = record_ids | covered | {name.upper() for a in advisories for name in a.aliases}
        latest = [next((s for s in statements if _names_any(s, own_names)), None)]
    else:
        latest = [
            next((each for each in statements if _is_on(each, name, covered, record_ids)), None)
            for name in sorted(covered)
        ]
    return latest[0] if all(each and each.suppresses for each in latest) else None


def _is_on(statement: Statement, name: str, covered: set[str], record_ids: set[str]) -> bool:
    """A statement on one CVE may list the whole record as an alias, and is still on that CVE."""
    names = {each.upper() for each in statement.names}
    if names & covered or _cves(names):
        return name in names
    return _names_any(statement, record_ids)


def _names_any(statement: Statement, names: set[str]) -> bool:
    return not statement.names or any(name.upper() in names for name in statement.names)


def _cves(names: Iterable[str]) -> set[str]:
    return {name.upper() for name in names if name.upper().startswith("CVE-")}


# Reading OpenVEX and CycloneDX


def read_vex(path: Path) -> list[Statement]:
    """The statements in a JSON document of either format."""
    with ExitStack() as scratch:
        source = open_source(path, scratch, None)
        content = unicodedata.normalize("NFC", read_text(source))  # As the names of services are.
        document = parse_json(source, content)
    file = str(path)
    with errors_located(file):
        if isinstance(document, dict) and "statements" in document:
            return list(_read_openvex(document, file))
        if isinstance(document, dict) and document.get("bomFormat") == "CycloneDX":
            return list(_read_cyclonedx(document, file))
    raise NeohergmError(
        f"{file} is not a VEX document: it has neither OpenVEX's 'statements' nor CycloneDX's "
        "'bomFormat'."
    )


@contextmanager
def errors_located(location: str) -> Iterator[None]:
    """Turn a field of the wrong type into an error that says where it is."""
    try:
        yield
    except Malformed as error:
        raise NeohergmError(f"In {location}, {error}.") from None


def _read_openvex(document: Record, file: str) -> Iterator[Statement]:
    """Version 0.0.1 names vulnerabilities and products by strings, and 0.2.0 by objects."""
    for number, item in enumerate(records(document, "statements"), 1):
        location = f"statement {number} of {file}"
        with errors_located(location):
            if isinstance(item.get("vulnerability"), dict):
                stated = record(item, "vulnerability")
                names = [required(stated, "name", "the vulnerability"), *texts(stated, "aliases")]
            else:
                names = [required(item, "vulnerability", "the statement")]
            shared = _openvex_subjects(item, "subcomponents")
            scopes = [
                Scope(_openvex_subject(each), _openvex_subjects(each, "subcomponents") or shared)
                for each in _openvex_items(item, "products")
            ]
            yield Statement(
                frozenset(names),
                scopes,
                _check_status(required(item, "status", "the statement"), location),
                _join(text(item, "justification"), text(item, "impact_statement")),
                _first_time(
                    item.get("last_updated"), item.get("timestamp"), document.get("timestamp")
                ),
                file,
            )


def _openvex_items(parent: Record, key: str) -> list[Record]:
    items = parent.get(key) or []
    if isinstance(items, list):
        items = [{"@id": each} if isinstance(each, str) else each for each in items]
    return records({key: items}, key)


def _openvex_subjects(parent: Record, key: str) -> list[Subject]:
    return [_openvex_subject(each) for each in _openvex_items(parent, key)]


def _openvex_subject(item: Record) -> Subject:
    return _parse_subject(text(record(item, "identifiers"), "purl") or text(item, "@id") or "")


def _read_cyclonedx(document: Record, file: str) -> Iterator[Statement]:
    metadata = record(document, "metadata")
    described = record(metadata, "component")
    product = _component_subject(described) if described else None
    components = {text(each, "bom-ref"): _component_subject(each) for each in _components(document)}
    without_status = 0

    def scope(reference: str, version: str | None) -> Scope:
        link = _BOM_LINK.fullmatch(reference)
        reference, serial = (link[2] or "", link[1].lower()) if link else (reference, "")
        is_product = reference == text(described, "bom-ref")
        subject = (product if is_product else components.get(reference)) or _parse_subject(
            reference
        )
        subject = subject if version is None else replace(subject, version=version)
        if is_product or product is None:
            return Scope(subject, (), serial)
        return Scope(product, [subject], serial)

    for number, item in enumerate(records(document, "vulnerabilities"), 1):
        location = f"vulnerability {number} of {file}"
        with errors_located(location):
            analysis = record(item, "analysis")
            if not (state := text(analysis, "state")):
                continue
            suppresses = _check_status(state, location) in SUPPRESSING_STATUSES
            scopes = []
            for target in records(item, "affects"):
                reference = required(target, "ref", "an entry of 'affects'")
                versions = records(target, "versions")
                scopes += [] if versions else [scope(reference, None)]
                for each in versions:
                    version = text(each, "version") or required(each, "range", "a version")
                    # The schema's default is "affected", and such a version is never suppressed.
                    without_status += suppresses and not text(each, "status")
                    if not suppresses or text(each, "status") == "unaffected":
                        scopes.append(scope(reference, version))
            references = [
                required(each, "id", "a reference") for each in records(item, "references")
            ]
            yield Statement(
                frozenset([required(item, "id", "the vulnerability"), *references]),
                scopes,
                state,
                _join(text(analysis, "justification"), text(analysis, "detail")),
                _first_time(
                    analysis.get("lastUpdated"), item.get("updated"), metadata.get("timestamp")
                ),
                file,
            )
    if without_status:
        warn(
            f"{file} lists {counted(without_status, 'version')} with no status, which CycloneDX "
            'reads as affected; add "status": "unaffected" to those that are not.'
        )


def _components(parent: Record) -> Iterator[Record]:
    for component in records(parent, "components"):
        yield component
        yield from _components(component)


def _component_subject(component: Record) -> Subject:
    url = package_url(text(component, "purl") or "")
    version = (url and url.version) or text(component, "version") or ""
    return Subject(url, text(component, "name") or "", str(version))


def _parse_subject(name: str) -> Subject:
    """A package URL, which a link may have escaped once more; or ``name`` or ``name@version``."""
    if url := package_url(name) or package_url(unquote(name)):
        return Subject(url, url.name, url.version or "")
    bare, _, version = name.rpartition("@")
    return Subject(None, bare, version) if bare else Subject(None, name)


def _check_status(status: str, location: str) -> str:
    try:
        check_choice("status", status, (*SUPPRESSING_STATUSES, *OPEN_STATUSES))
    except NeohergmError as error:
        raise NeohergmError(f"In {location}: {error}") from None
    return status


def _join(*parts: str | None) -> str:
    return ": ".join(filter(None, parts))


def _first_time(*values: Any) -> datetime:
    return next(filter(None, map(parse_time, values)), datetime.min.replace(tzinfo=UTC))
