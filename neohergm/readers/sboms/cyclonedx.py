"""CycloneDX bills of materials, in JSON and XML."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.files.fields import Record, keyword, record, records, required, text, texts
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import FILE_LINK, Inventory
from neohergm.readers.inventories.package import Package, described, parsed

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_DEVELOPMENT = "cdx:npm:package:development"
_TRIVY_SOURCE = "aquasecurity:trivy:Src"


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
    serial = text(bom, "serialNumber")
    version = text(bom, "version") or 1
    inventory.namespace = f"urn:cdx:{(serial or '').removeprefix('urn:uuid:')}/{version}#"
    root = record(record(bom, "metadata"), "component")
    if root:
        package = _package(root, _properties(root)).stating(serial_number=serial)
        inventory.roots.add(inventory.add(text(root, "bom-ref"), package))
    files = set()
    for component in (*_nested(root), *_nested(bom)):
        if keyword(component, "type") == "file" and not _is_packaged(component):
            files.add(text(component, "bom-ref"))
            inventory.dropped["file"] += 1
            continue
        properties = _properties(component)
        package = _package(component, properties)
        reference = inventory.add(text(component, "bom-ref"), package)
        if package.values["scope"] == "excluded" or properties.get(_DEVELOPMENT) == "true":
            inventory.dev.add(reference)
    _add_links(inventory, records(bom, "dependencies"), files - inventory.packages.keys())
    return inventory


def _is_packaged(file: Record) -> bool:
    """A jar that a scanner has identified is a package, though it is called a file."""
    url = parsed(text(file, "purl"))
    return url is not None and url.type not in ("generic", "file")


def _add_links(inventory: Inventory, dependencies: list[Record], files: set[str | None]) -> None:
    needs = defaultdict(list)
    for dependency in dependencies:
        needs[required(dependency, "ref", "a dependency")] += texts(dependency, "dependsOn")
    find = _Finder(inventory.packages)
    for source, targets in needs.items():
        passed = set()
        # A manifest may stand between a project and its packages; the loop sees what is appended.
        for target in targets:
            if source in files or target in files:
                inventory.dropped[FILE_LINK] += 1
                if source not in files and target not in passed:
                    passed.add(target)
                    targets += needs.get(target, [])
                continue
            found = find(target)
            is_optional = (
                found in inventory.packages
                and inventory.packages[found].values["scope"] == "optional"
            )
            kind = "dev" if found in inventory.dev else "optional" if is_optional else "normal"
            inventory.links.append((find(source), found, kind))


class _Finder:
    """Some generators name a dependency by its URL, though the component has another reference."""

    def __init__(self, packages: Mapping[str, Package]) -> None:
        self._packages = packages

    def __call__(self, reference: str) -> str:
        if reference in self._packages or not parsed(reference):
            return reference
        wanted = described(reference, None, None, None)
        for key in (wanted.id, wanted.short_id, _unqualified(wanted)):
            if len(found := self._by_url.get(key, {})) == 1:
                return next(iter(found.values()))
        return reference

    @cached_property
    def _by_url(self) -> dict[str, dict[str, str]]:
        by_url: dict[str, dict[str, str]] = defaultdict(dict)
        for reference, package in self._packages.items():
            for key in (package.id, package.short_id, _unqualified(package)):
                by_url[key][package.id] = reference
        return by_url


def _unqualified(package: Package) -> str:
    """The URL with a mark in place of its qualifiers, so that it equals no whole one."""
    return package.id.partition("?")[0] + "?"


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
        "serialNumber": bom.get("serialNumber"),
        "version": bom.get("version"),
        "metadata": {"component": {} if root is None else _as_record(root)},
        "components": _as_record(bom)["components"],
        "dependencies": dependencies,
    }


def _nested(parent: Record) -> Iterator[Record]:
    services = [{"type": "service", **service} for service in records(parent, "services")]
    for component in (*records(parent, "components"), *services):
        yield component
        yield from _nested(component)


def _properties(component: Record) -> dict[str, str]:
    return {
        name: text(each, "value") or ""
        for each in records(component, "properties")
        if (name := str(each.get("name"))).startswith((_DEVELOPMENT, _TRIVY_SOURCE))
    }


def _upstream(properties: Mapping[str, str]) -> dict[str, str | None]:
    """Trivy names the source package in properties, where syft has a qualifier."""
    name, epoch, version, release = (
        properties.get(_TRIVY_SOURCE + key) for key in ("Name", "Epoch", "Version", "Release")
    )
    if version and release:
        version += f"-{release}"
    if version and epoch and epoch != "0":
        version = f"{epoch}:{version}"
    return {"upstream": name, "upstream_version": version} if name else {}


def _package(component: Record, properties: Mapping[str, str]) -> Package:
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
        **(properties and _upstream(properties)),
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
        "properties": [
            {"name": each.get("name"), "value": each.text}
            for each in element.iterfind("properties/property")
        ],
        "components": [_as_record(each) for each in inner],
    }


FORMAT = InventoryFormat("CycloneDX", recognises, read, r'"bomFormat"|"bom-ref"|<(?:\w+:)?bom[ >]')
