"""``bun.lock``, which is JSON with trailing commas."""

from __future__ import annotations

import re
from collections.abc import Container

from neohergm.files.document import Document
from neohergm.files.fields import Malformed, Record, named_records, normalize_text, record, text
from neohergm.files.parsers import parse_json
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import UNINSTALLED, Inventory
from neohergm.readers.inventories.package import PATH, URL, Package, locked_package, origin_of
from neohergm.readers.locks.manifests import (
    SECTIONS,
    check_up_to_date,
    link_members,
    manifest_package,
    resolve_catalog,
    split_descriptor,
)

_OPENING = r'\s*\{\s*"lockfileVersion"\s*:\s*[0-9]+\s*,\s*"(?:configVersion|workspaces)"'
_STRING_OR_TRAILING_COMMA = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[\]}])')
_NAME = re.compile(r"(?:@[^/]+/)?[^/]+")


def recognises(document: Document) -> bool:
    """It opens like npm's lock file, but goes on with its own keys."""
    is_named = document.file_name == "bun.lock" and '"lockfileVersion"' in document.opening
    return is_named or bool(document.begins(_OPENING))


def read(document: Document) -> Inventory:
    """The workspaces and packages. The key ``a/b`` is the copy of b that is installed inside a."""
    content = _STRING_OR_TRAILING_COMMA.sub(r"\1", document.text)
    lock = parse_json(document.source, content)
    inventory = Inventory.of(document, "bun")
    dependents = _add_workspaces(inventory, lock)
    references = {key: reference for reference, key, _ in dependents if key}
    lines = document.lines_by_key(r'"([^"\n]*+)"\s*:\s*\[')
    for key, fields in record(lock, "packages").items():
        if not (isinstance(fields, list) and fields and isinstance(fields[0], str)):
            raise Malformed(f"the entry {key[:80]!r} names no package")
        name, resolution = split_descriptor(normalize_text(fields[0]))
        if resolution in inventory.packages:
            references[key] = resolution
        elif resolution == "root:":
            references[key] = "workspace:"
        else:
            references[key] = inventory.add(f"/{key}", _package(name, resolution), lines.get(key))
            metadata = next((each for each in fields if isinstance(each, dict)), {})
            dependents.append((references[key], key, metadata))
    for reference, key, metadata in dependents:
        for section, kind in SECTIONS.items():
            for name, version_range in record(metadata, section).items():
                if found := _nearest(key, name, references):
                    declared = resolve_catalog(lock, name, version_range)
                    inventory.link(reference, references[found], kind, declared)
                elif kind in ("optional", "peer"):
                    inventory.dropped[UNINSTALLED] += 1
                else:
                    inventory.link(reference, name, kind)
    link_members(inventory)
    check_up_to_date(inventory, document, "bun.lock", "bun install --lockfile-only")
    return inventory


def _add_workspaces(inventory: Inventory, lock: Record) -> list[tuple[str, str, Record]]:
    """Add the project and its members, and return each one's reference, key and manifest."""
    workspaces = []
    manifests: dict[str, Record] = {"": {}, **dict(named_records(lock, "workspaces"))}
    for home, manifest in manifests.items():
        reference = f"workspace:{home}"
        if not home:
            inventory.add_project(reference, manifest_package("npm", manifest, "."))
        elif package := manifest_package("npm", manifest, home, home.rpartition("/")[2]):
            inventory.roots.add(inventory.add(reference, package))
        workspaces.append((reference, (text(manifest, "name") or "") if home else "", manifest))
    return workspaces


def _package(name: str, resolution: str) -> Package:
    if resolution[:1].isdigit() and "/" not in resolution:
        return locked_package("npm", name, resolution)
    origin = origin_of(resolution) or (URL if "://" in resolution else PATH)
    home = resolution.rpartition(":")[2] if origin == PATH else None
    return locked_package("npm", name, None, home=home, origin=origin)


def _nearest(key: str, name: str, installed: Container[str]) -> str | None:
    """The copy that Node would load: the one inside the dependent, or else nearest above it."""
    parents = _NAME.findall(key)
    candidates = ("/".join([*parents[:depth], name]) for depth in range(len(parents), -1, -1))
    return next((each for each in candidates if each in installed), None)


FORMAT = InventoryFormat("bun.lock", recognises, read, rf"\A{_OPENING}")
