"""``uv.lock``."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from neohergm.readers.files.document import Document
from neohergm.readers.files.fields import Record, record, records, required, text
from neohergm.readers.interface import InventoryFormat
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import locked


def recognises(document: Document) -> bool:
    """uv states the range of Python versions, and gives each package's source as a table."""
    lock = document.record
    return isinstance(lock.get("package"), list) and (
        "requires-python" in lock
        or any(
            isinstance(each.get("dependencies"), list) and isinstance(each.get("source"), dict)
            for each in records(lock, "package")
        )
    )


def read(document: Document) -> Inventory:
    """The packages and their dependencies, for every platform that the lock covers."""
    lock, inventory = document.record, Inventory.of(document)
    packages = records(lock, "package")
    releases = defaultdict(list)
    for number, package in enumerate(packages):
        package_name = required(package, "name", "a package")
        releases[package_name].append((str(number), package))
        inventory.add(str(number), locked("pypi", package_name, text(package, "version")))
        if {"editable", "virtual"} & record(package, "source").keys():
            inventory.roots.add(str(number))
    for number, package in enumerate(packages):
        for dependency, kind in _dependencies(package):
            needed = required(dependency, "name", "a dependency")
            # The version and source are written only where the name alone is ambiguous.
            found = [
                reference
                for reference, release in releases.get(needed, [])
                if all(
                    dependency.get(key) in (None, release.get(key)) for key in ("version", "source")
                )
            ]
            if not found:
                raise inventory.lacks(repr(needed), repr(package["name"]))
            inventory.links += [(str(number), reference, kind) for reference in found]
    return inventory


def _dependencies(package: Record) -> Iterator[tuple[Record, str]]:
    yield from ((each, "normal") for each in records(package, "dependencies"))
    for section, kind in (("optional-dependencies", "optional"), ("dev-dependencies", "dev")):
        groups = record(package, section)
        yield from ((each, kind) for group in groups for each in records(groups, group))


FORMAT = InventoryFormat("uv.lock", recognises, read)
