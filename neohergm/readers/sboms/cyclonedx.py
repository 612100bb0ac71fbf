"""CycloneDX bills of materials, in JSON and XML."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from itertools import chain, compress, count, repeat
from operator import itemgetter
from types import NoneType
from typing import TYPE_CHECKING, Any

import numpy as np

from neohergm.errors import listed
from neohergm.files.document import Document, Syntax
from neohergm.files.fields import Malformed, Record, keyword, record, records, required, text, texts
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import FILE_LINK, KIND_BITS, IndexedLinks, Inventory
from neohergm.readers.inventories.package import CACHED_PACKAGES, Package, parse_purl, sbom_package

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_FIELDS = ("purl", "group", "name", "version", "type", "scope")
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
    if len(_PACKAGES) > CACHED_PACKAGES:
        _PACKAGES.clear()
    if root:
        package = _Components([root]).packages()[0].with_defaults(serial_number=serial)
        inventory.roots.add(inventory.add(text(root, "bom-ref"), package))
    files, optional = _add_components(inventory, _Components(_nested(root) + _nested(bom)))
    kinds = dict.fromkeys(inventory.packages, "normal")
    for reference in (*inventory.roots, *optional):
        if inventory.packages[reference].values["scope"] == "optional":
            kinds[reference] = "optional"
    kinds |= dict.fromkeys(inventory.dev, "dev")
    _add_links(inventory, records(bom, "dependencies"), kinds, files.difference(kinds))
    inventory.locate_purls(document, r'purl(?:"\s*:\s*"|>)([^"<]+)')
    return inventory


class _Components:
    """A list of components, read a field at a time, which is several times as fast."""

    def __init__(self, components: list[Record]) -> None:
        self._components, self._keys = components, set(chain.from_iterable(components))

    def column(self, key: str, read: Callable[[Record], Any] | None = None) -> list[Any]:
        """Each component's value, or what ``read`` makes of it; None if no component has one."""
        if key not in self._keys:
            return [None] * len(self._components)
        if read is not None:
            return list(map(read, self._components))
        return list(map(dict.get, self._components, repeat(key)))

    def having(self, key: str, word: str) -> list[int]:
        """The positions of those whose value is this keyword."""
        values = self.column(key)
        spellings = {each for each in set(values) if keyword({key: each}, key) == word}
        return list(compress(count(), map(spellings.__contains__, values))) if spellings else []

    def marked_dev(self) -> list[int]:
        """The positions of those that npm's generator marks as needed only for development."""
        return [each for each, own in self._properties.items() if own.get(_DEVELOPMENT) == "true"]

    @cached_property
    def _properties(self) -> dict[int, dict[str, str]]:
        """By position, for those that have any of use."""
        properties = self.column("properties", _properties)
        return dict(compress(enumerate(properties), properties))

    def references(self) -> list[str | None]:
        values = self.column("bom-ref")
        if {str}.issuperset(map(type, values)) and "".join(values).isascii():
            stripped: list[str | None] = list(map(str.strip, values))
            if all(stripped):
                return stripped
        return self.column("bom-ref", partial(text, key="bom-ref"))

    def packages(self) -> list[Package]:
        purls, groups, names, *others = map(self.column, _FIELDS)
        if not (all(purls) or all(names)):
            names = [
                name if name or purl else reference
                for name, purl, reference in zip(names, purls, self.column("bom-ref"), strict=True)
            ]
        upstream: list[object] = [()] * len(names)
        for position, properties in self._properties.items():
            upstream[position] = tuple(_upstream(properties).items())
        licenses = self.column("licenses", _license)
        fields = zip(licenses, upstream, purls, groups, names, *others, strict=True)
        try:
            return list(map(_PACKAGES.__getitem__, fields))
        except TypeError:  # A list or an object cannot be a key.
            raise Malformed(f"one of {listed(_FIELDS)} is not text") from None


class _Packages(dict[tuple[Any, ...], Package]):
    """Checking a component's fields takes longer than parsing them, and most files repeat it."""

    def __missing__(self, key: tuple[Any, ...]) -> Package:
        terms, upstream, *fields = key
        stated = dict(zip(_FIELDS, fields, strict=True))
        package = sbom_package(
            *[text(stated, name) for name in _FIELDS[:4]],
            type=keyword(stated, "type"),
            scope=keyword(stated, "scope"),
            license=terms,
            **dict(upstream),
        )
        if {str, NoneType}.issuperset(map(type, fields)):  # As keys, 1 and 1.0 would be equal.
            self[key] = package
        return package


_PACKAGES = _Packages()


def _add_components(
    inventory: Inventory, components: _Components
) -> tuple[set[str | None], list[str]]:
    """Add all but the files. Return the references of the files, and of optional packages."""
    packages, references = components.packages(), components.references()
    files = [each for each in components.having("type", "file") if not _is_packaged(packages[each])]
    is_kept = [True] * len(packages)
    for position in files:
        is_kept[position] = False
        inventory.dropped["file"] += 1
    added = inventory.add_all(
        list(compress(references, is_kept)), list(compress(packages, is_kept))
    )

    def added_at(positions: list[int]) -> list[str]:
        return [added[each - bisect_left(files, each)] for each in positions if is_kept[each]]

    inventory.dev = set(added_at(components.having("scope", "excluded") + components.marked_dev()))
    return {references[each] for each in files}, added_at(components.having("scope", "optional"))


def _is_packaged(file: Package) -> bool:
    """A jar that a scanner has identified is a package, though it is called a file."""
    return file.values.get("ecosystem") not in (None, "generic", "file")


def _add_links(
    inventory: Inventory, dependencies: list[Record], kinds: dict[str, str], files: set[str | None]
) -> None:
    """``kinds`` has the kind of the links to each package, in order."""
    inventory.indexed_links = _exact_links(dependencies, kinds)
    if inventory.indexed_links is not None:
        return
    depends_on: dict[str, list[str]] = defaultdict(list)
    for dependency in dependencies:
        depends_on[required(dependency, "ref", "a dependency")] += texts(dependency, "dependsOn")
    find = _ReferenceFinder(inventory.packages)
    for source, targets in depends_on.items():
        if source in files:
            inventory.dropped[FILE_LINK] += len(targets)
            continue
        own, skipped_files = find(source), set()
        for target in targets:
            if target in kinds:
                inventory.links.append((own, target, kinds[target]))
            elif target not in files:
                inventory.links.append((own, find(target), kinds.get(find(target), "normal")))
            elif target not in skipped_files:
                # A manifest may stand between a project and its packages: go on to those.
                inventory.dropped[FILE_LINK] += 1
                skipped_files.add(target)
                targets += depends_on.get(target, [])


def _exact_links(dependencies: list[Record], kinds: Mapping[str, str]) -> IndexedLinks | None:
    """The links, if each end is spelt just as a package's reference, as in most files."""
    index = dict(zip(kinds, range(len(kinds)), strict=True))
    depends_on: list[Any] = list(map(dict.get, dependencies, repeat("dependsOn"), repeat([])))
    if not {list}.issuperset(map(type, depends_on)):
        return None
    try:
        sources = np.fromiter(
            map(index.__getitem__, map(itemgetter("ref"), dependencies)), np.int32
        )
        targets = np.fromiter(map(index.__getitem__, chain.from_iterable(depends_on)), np.int32)
    except (KeyError, TypeError):
        return None
    bits = np.frombuffer(bytes(map(KIND_BITS.__getitem__, kinds.values())), np.uint8)
    counts = np.fromiter(map(len, depends_on), np.intp)
    return IndexedLinks(sources.repeat(counts), targets, bits[targets])


class _ReferenceFinder:
    """Some generators name a dependency by its URL, though the component has another reference."""

    def __init__(self, packages: Mapping[str, Package]) -> None:
        self._packages = packages

    def __call__(self, reference: str) -> str:
        if reference in self._packages or not parse_purl(reference):
            return reference
        wanted = sbom_package(reference, None, None, None)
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
    """The URL with a mark in place of its qualifiers, so that it equals no complete URL."""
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


def _nested(parent: Record) -> list[Record]:
    services = [{"type": "service", **service} for service in records(parent, "services")]
    own = records(parent, "components") + services
    if {"components", "services"}.isdisjoint(chain.from_iterable(own)):
        return own
    return [each for component in own for each in (component, *_nested(component))]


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


def _license(component: Record) -> str | None:
    licenses = (
        text(entry, "expression")
        or text(record(entry, "license"), "id")
        or text(record(entry, "license"), "name")
        for entry in records(component, "licenses")
    )
    return "; ".join(filter(None, licenses)) or None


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


FORMAT = InventoryFormat(
    "CycloneDX", recognises, read, ('"bomFormat"|"bom-ref"', r"<(?:\w+:)?bom[ >]")
)
