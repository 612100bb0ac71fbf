"""CycloneDX bills of materials, in JSON and XML."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from neohergm.readers.documents import Record, keyword, record, records, required, text, texts
from neohergm.readers.inventory import Inventory, Package, described

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_KINDS = {"optional": "optional", "excluded": "dev"}


def read_json(bom: Record, name: str) -> Inventory:
    """Components, services and the root, with their dependencies. Nesting is not a dependency."""
    inventory = Inventory(name)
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


def read_xml(bom: Element, name: str) -> Inventory:
    """The same, by way of the JSON form."""
    root = bom.find("metadata/component")
    dependencies = [
        {
            "ref": each.get("ref"),
            "dependsOn": [inner.get("ref") for inner in each.findall("dependency")],
        }
        for each in bom.iterfind("dependencies//dependency")
    ]
    document = {
        "metadata": {"component": {} if root is None else _as_record(root)},
        "components": _as_record(bom)["components"],
        "dependencies": dependencies,
    }
    return read_json(document, name)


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
