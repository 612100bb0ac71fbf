"""SPDX 2 bills of materials in JSON."""

from __future__ import annotations

from collections import Counter

from neohergm.errors import counted
from neohergm.readers.files.document import Document
from neohergm.readers.files.fields import Record, keyword, records, required, text, texts
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import Package, described

_FORWARD = dict.fromkeys(
    ("DEPENDS_ON", "HAS_PREREQUISITE", "DYNAMIC_LINK", "STATIC_LINK"), "normal"
)
_REVERSED = {
    "DEPENDENCY_OF": "normal",
    "RUNTIME_DEPENDENCY_OF": "normal",
    "PREREQUISITE_FOR": "normal",
    "BUILD_DEPENDENCY_OF": "build",
    "DEV_DEPENDENCY_OF": "dev",
    "TEST_DEPENDENCY_OF": "dev",
    "OPTIONAL_DEPENDENCY_OF": "optional",
    "PROVIDED_DEPENDENCY_OF": "peer",
}
_UNSTATED = ("NOASSERTION", "NONE")


def recognises(document: Document) -> bool:
    """Either of the document's own fields."""
    return "spdxVersion" in document.record or "SPDXID" in document.record


def read(file: Document) -> Inventory:
    """The packages, and those of their relationships that are dependencies."""
    document, inventory = file.record, Inventory.of(file)
    inventory.roots.update(texts(document, "documentDescribes"))
    for package in records(document, "packages"):
        inventory.add(text(package, "SPDXID"), _package(package))
    files = {text(each, "SPDXID") for each in records(document, "files")}
    others: Counter[str] = Counter()
    for relationship in records(document, "relationships"):
        one, kind, other = (
            required(relationship, key, "a relationship")
            for key in ("spdxElementId", "relationshipType", "relatedSpdxElement")
        )
        kind = kind.upper()
        if kind in ("DESCRIBES", "DESCRIBED_BY"):
            inventory.roots.add(other if kind == "DESCRIBES" else one)
        elif kind not in _FORWARD and kind not in _REVERSED:
            others[kind] += 1
        elif one in files or other in files:
            inventory.dropped["file link"] += 1
        elif other not in _UNSTATED:
            link = (
                (one, other, _FORWARD[kind]) if kind in _FORWARD else (other, one, _REVERSED[kind])
            )
            inventory.links.append(link)
    if others:
        inventory.notes.append(
            f"Passed over {counted(others.total(), 'relationship')} of other kinds than "
            f"dependency in {file.name} ({', '.join(sorted(others))})."
        )
    return inventory


def _package(package: Record) -> Package:
    purls = (
        text(reference, "referenceLocator")
        for reference in records(package, "externalRefs")
        if keyword(reference, "referenceType") == "purl"
    )
    return described(
        next(purls, None),
        None,
        text(package, "name"),
        _stated(package, "versionInfo"),
        type=keyword(package, "primaryPackagePurpose"),
        license=_stated(package, "licenseConcluded") or _stated(package, "licenseDeclared"),
    )


def _stated(package: Record, key: str) -> str | None:
    value = text(package, key)
    return None if value in _UNSTATED else value


FORMAT = InventoryFormat("SPDX", recognises, read)
