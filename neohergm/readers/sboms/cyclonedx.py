"""CycloneDX bills of materials, in JSON and XML."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.files.fields import Record, keyword, record, records, required, text, texts
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import Package, described

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_KINDS = {"optional": "optional", "excluded": "dev"}


def recognises(document: Document) -> bool:
    """Some generators leave ``bomFormat`` out."""
    if document.syntax is Syntax.XML:
        return document.element.tag == "bom"
    bom = document.record
    return "bomFormat" in bom or {"specVersion", "components"} <= bom.keys()


def read(document: Document) -> Inventory:
    """Components, services and the root, with their dependencies. Nesting is not a dependency."""
    bom = _as_json(document.element) if document.syntax is Syntax.XML else document.record
    inventory = Inventory.of(document)
    root = record(record(bom, "metadata"), "component")
    if root:
        inventory.roots.add(inventory.add(text(root, "bom-ref"), _package(root)))
    for component in (*_nested(root), *_nested(bom)):
        inventory.add(text(component, "bom-ref"), _package(component))
    for dependency in records(bom, "dependencies"):
        source = required(dependency, "ref", "a dependency")
        for target in texts(dependency, "dependsOn"):
            scope = (
                inventory.packages[target].values["scope"] if target in inventory.packages else ""
            )
            inventory.links.append((source, target, _KINDS.get(str(scope), "normal")))
    return inventory


def _as_json(bom: Element) -> Record:
    """The XML form in the shape of the JSON form."""
    root = bom.find("metadata/component")
    dependencies = [
        {
            "ref": each.get("ref"),
            "dependsOn": [inner.get("ref") for inner in each.findall("dependency")],
        }
        for each in bom.iterfind("dependencies//dependency")
    ]
    return {
        "metadata": {"component": {} if root is None else _as_record(root)},
        "components": _as_record(bom)["components"],
        "dependencies": dependencies,
    }


def _nested(parent: Record) -> Iterator[Record]:
    services = [{"type": "service", **service} for service in records(parent, "services")]
    for component in (*records(parent, "components"), *services):
        yield component
        yield from _nested(component)


def _package(component: Record) -> Package:
    licenses = [
        text(entry, "expression")
        or text(record(entry, "license"), "id")
        or text(record(entry, "license"), "name")
        for entry in records(component, "licenses")
    ]
    return described(
        text(component, "purl"),
        text(component, "group"),
        text(component, "name")
        or (None if text(component, "purl") else text(component, "bom-ref")),
        text(component, "version"),
        type=keyword(component, "type"),
        scope=keyword(component, "scope"),
        license="; ".join(filter(None, licenses)) or None,
    )


def _as_record(element: Element) -> Record:
    inner = (*element.iterfind("components/component"), *element.iterfind("services/service"))
    licenses: list[Record] = [
        {"license": {key: each.findtext(key) for key in ("id", "name")}}
        for each in element.iterfind("licenses/license")
    ]
    licenses += [{"expression": each.text} for each in element.iterfind("licenses/expression")]
    return {
        **{key: element.findtext(key) for key in ("purl", "group", "name", "version", "scope")},
        "bom-ref": element.get("bom-ref"),
        "type": "service" if element.tag == "service" else element.get("type"),
        "licenses": licenses,
        "components": [_as_record(each) for each in inner],
    }


FORMAT = InventoryFormat("CycloneDX", recognises, read)
