"""``package-lock.json`` and ``npm-shrinkwrap.json``, in all three versions of their format."""

from __future__ import annotations

from collections.abc import Container, Iterator

from neohergm.readers.files.document import Document
from neohergm.readers.files.fields import Record, named_records, record, text
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import Package, described, locked

_KINDS = {
    "dependencies": "normal",
    "devDependencies": "dev",
    "optionalDependencies": "optional",
    "peerDependencies": "peer",
}


def recognises(document: Document) -> bool:
    """Only npm's lock file has this key in JSON."""
    return "lockfileVersion" in document.record


def read(document: Document) -> Inventory:
    """The installed packages, each dependency found as Node finds it: in the nearest folder up."""
    lock, inventory = document.record, Inventory.of(document)
    entries = dict(named_records(lock, "packages")) or _from_version_one(lock, inventory)
    entries[""] = {"name": lock.get("name"), "version": lock.get("version"), **entries.get("", {})}
    aliases = {
        path: text(entry, "resolved") or "" for path, entry in entries.items() if entry.get("link")
    }
    for path, entry in entries.items():
        if path in aliases:
            continue
        own = inventory.add("/" + path, _package(path, entry))
        if "node_modules/" not in path:
            inventory.roots.add(own)
        for section, kind in _KINDS.items():
            for needed in record(entry, section):
                found = _nearest(path, needed, entries)
                if found is None and kind in ("optional", "peer"):
                    inventory.dropped["uninstalled optional link"] += 1
                else:
                    target = needed if found is None else "/" + aliases.get(found, found)
                    inventory.links.append((own, target, kind))
    # A workspace's root uses its members without naming them.
    named = {target for source, target, _ in inventory.links if source == "/"}
    members = sorted(inventory.roots - named - {"/"}) if entries[""].get("workspaces") else []
    inventory.links += [("/", member, "normal") for member in members]
    return inventory


def _package(path: str, entry: Record) -> Package:
    folder = path.rpartition("node_modules/")[2] if "node_modules/" in path else path.split("/")[-1]
    name, version = text(entry, "name") or folder, text(entry, "version")
    if version and version.startswith("npm:"):  # An alias, in version 1.
        name, _, version = version.removeprefix("npm:").rpartition("@")
    if not name:
        return described(None, None, "project", None, ecosystem="npm")
    terms = entry.get("license")
    package = locked(
        "npm", name, version, license=text(entry, "license") if isinstance(terms, str) else None
    )
    package.is_local = version is None
    return package


def _nearest(path: str, needed: str, installed: Container[str]) -> str | None:
    while True:
        candidate = f"{path}/node_modules/{needed}".removeprefix("/")
        if candidate in installed:
            return candidate
        if not path:
            return None
        path = path.rpartition("/")[0]


def _from_version_one(lock: Record, inventory: Inventory) -> dict[str, Record]:
    """Version 1 nests its packages, and does not say which the project itself asked for."""
    entries = dict(_flattened(lock, ""))
    needed = {
        _nearest(path, name, entries)
        for path, entry in entries.items()
        for name in record(entry, "dependencies")
    }
    root: Record = {"dependencies": {}, "devDependencies": {}}
    for name, entry in named_records(lock, "dependencies"):
        if f"node_modules/{name}" not in needed:
            root["devDependencies" if entry.get("dev") else "dependencies"][name] = "*"
    inventory.notes.append(
        f"{inventory.name} is of version 1, which omits the project's own dependencies; "
        "the project is linked to the packages that no other needs."
    )
    return {"": root, **entries}


def _flattened(parent: Record, path: str) -> Iterator[tuple[str, Record]]:
    for name, entry in named_records(parent, "dependencies"):
        own = f"{path}node_modules/{name}"
        yield own, {"version": entry.get("version"), "dependencies": record(entry, "requires")}
        yield from _flattened(entry, own + "/")


FORMAT = InventoryFormat("package-lock.json", recognises, read)
