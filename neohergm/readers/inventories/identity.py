"""Node ids: which packages of several files are the same node.

A package URL means the same in every file. A bare name or a project's local package does not, so
if two files use the same id for one, each id gets its file or folder in brackets.
"""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from pathlib import PurePath
from typing import TypeAlias

from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import PATH

_PathParts: TypeAlias = tuple[str, ...]
_Uses: TypeAlias = dict[str, dict[_PathParts, list[tuple[int, str]]]]
"""For each id, the locations that use it, each with its (file index, reference) pairs."""


class NodeIds(Mapping[str, str]):
    """The node id of each of a file's references.

    Attributes:
        changed: The few that may not be their packages' short ids. All are special packages.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._packages = inventory.packages
        self.changed: dict[str, str] = {}

    def __getitem__(self, reference: str) -> str:
        return self.changed.get(reference) or self._packages[reference].short_id

    def __setitem__(self, reference: str, node: str) -> None:
        self.changed[reference] = node

    def __iter__(self) -> Iterator[str]:
        return iter(self._packages)

    def __len__(self) -> int:
        return len(self._packages)


def node_ids(inventories: Sequence[Inventory]) -> list[NodeIds]:
    """For each file, the node id of each of its references."""
    ids = [_ids_within_file(each) for each in inventories]
    _separate_bare_names(inventories, ids)
    _separate_private_packages(inventories, ids)
    for uses in (_local_package_uses(inventories, ids), _sbom_root_uses(inventories, ids)):
        for node, locations in uses.items():
            if len(locations) > 1:
                labels = _unique_suffixes(list(locations))
                for label, users in zip(labels, locations.values(), strict=True):
                    for index, reference in users:
                        ids[index][reference] = f"{node} ({label})"
    return ids


def former_ids(inventory: Inventory, ids: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """The ids that earlier releases gave the nodes, where those differ."""
    changed = {
        reference: package
        for reference, package in inventory.special.items()
        if package.former[1] != ids[reference]
    }
    full_ids = defaultdict(set)
    for package in inventory.packages.values() if changed else ():
        full_ids[package.former[1]].add(package.former[0])
    formers: dict[str, dict[str, None]] = defaultdict(dict)
    for reference, package in changed.items():
        full, short = package.former
        for former in (short if len(full_ids[short]) == 1 else full, package.previous_id):
            if former and former != ids[reference]:
                formers[ids[reference]][former] = None
    return {node: tuple(each) for node, each in formers.items()}


def local_references(inventory: Inventory) -> Iterator[str]:
    """Bare names, a root with no URL, and local packages inside the project's folder."""
    for reference, package in inventory.special.items():
        if package.values.get("origin") == PATH:
            home = PurePath(os.path.normpath(package.home or "."))
            if not (home.is_absolute() or os.pardir in home.parts):
                yield reference
        elif package.is_bare or (
            reference in inventory.roots and not package.id.startswith("pkg:")
        ):
            yield reference


def _ids_within_file(inventory: Inventory) -> NodeIds:
    """Short ids, except for packages that only their full ids distinguish."""
    ids, special = NodeIds(inventory), inventory.special
    if qualified := {key: each for key, each in special.items() if each.id != each.short_id}:
        full_ids = defaultdict(set)
        for package in inventory.packages.values():
            full_ids[package.short_id].add(package.id)
        for reference, package in qualified.items():
            if len(full_ids[package.short_id]) > 1:
                ids[reference] = package.id
    bare = [reference for reference, package in special.items() if package.is_bare]
    # The root keeps its name. References cannot go into an id, as some tools make random ones.
    bare.sort(key=lambda reference: reference not in inventory.roots)
    ids.changed |= zip(bare, _numbered([ids[each] for each in bare]), strict=True)
    return ids


def _separate_bare_names(inventories: Sequence[Inventory], ids: list[NodeIds]) -> None:
    """Add the file's name to a bare name that several files use."""
    bare = [
        (index, reference)
        for index, inventory in enumerate(inventories)
        for reference, package in inventory.special.items()
        if package.is_bare
    ]
    if bare:
        names, file_counts = {ids[index][reference] for index, reference in bare}, Counter[str]()
        for inventory, own in zip(inventories, ids, strict=True):
            short_ids = map(attrgetter("short_id"), inventory.packages.values())
            file_counts.update(names.intersection(chain(short_ids, own.changed.values())))
        labels = _numbered([each.name for each in inventories])
        for index, reference in bare:
            if file_counts[ids[index][reference]] > 1:
                ids[index][reference] += f" ({labels[index]})"


def _separate_private_packages(inventories: Sequence[Inventory], ids: list[NodeIds]) -> None:
    """Add the registry to a private package's id if any file has a public one with that id."""
    private = [
        (index, reference, package.private_id)
        for index, inventory in enumerate(inventories)
        for reference, package in inventory.special.items()
        if package.private_id
    ]
    public = {
        own[reference]
        for inventory, own in zip(inventories, ids, strict=True)
        for reference, package in (inventory.packages.items() if private else ())
        if not package.private_id and package.values.get("origin") != PATH
    }
    for index, reference, private_id in private:
        if ids[index][reference] in public:
            ids[index][reference] = private_id


def _numbered(names: Sequence[str]) -> list[str]:
    """The names, with ``#2`` after the second occurrence of one, and so on."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered


def _local_package_uses(
    inventories: Sequence[Inventory], ids: Sequence[Mapping[str, str]]
) -> _Uses:
    """The folders of local packages. Two files of one format in one folder are two projects."""
    names = _numbered([each.name for each in inventories])
    files = [str(each.path or name) for each, name in zip(inventories, names, strict=True)]
    siblings = defaultdict(set)
    for inventory, file in zip(inventories, files, strict=True):
        siblings[PurePath(file).parent, inventory.format].add(file)
    uses: _Uses = defaultdict(lambda: defaultdict(list))
    for index, inventory in enumerate(inventories):
        path = PurePath(files[index])
        base = path if len(siblings[path.parent, inventory.format]) > 1 else path.parent
        for reference, package in inventory.special.items():
            if package.values.get("origin") == PATH and not package.is_bare:
                location = PurePath(os.path.normpath(base / (package.home or "."))).parts
                uses[ids[index][reference]][location].append((index, reference))
    return uses


def _sbom_root_uses(inventories: Sequence[Inventory], ids: Sequence[Mapping[str, str]]) -> _Uses:
    """SBOMs with the same root are two projects if both their folders and packages differ."""
    uses: _Uses = defaultdict(lambda: defaultdict(list))
    for index, inventory in enumerate(inventories):
        for reference in inventory.roots & inventory.packages.keys():
            if inventory.packages[reference].values.get("origin") != PATH:
                location = PurePath(inventory.path or inventory.name).parent.parts
                uses[ids[index][reference]][location].append((index, reference))
    return {
        node: locations
        for node, locations in uses.items()
        if len(locations) > 1
        and len({frozenset(ids[each[0][0]].values()) for each in locations.values()}) > 1
    }


def _unique_suffixes(paths: Sequence[_PathParts]) -> list[str]:
    """The shortest path suffixes that are all different, so that ids survive a move."""
    for length in range(1, max(map(len, paths)) + 1):
        suffixes = ["/".join(path[-length:]) or "." for path in paths]
        if len(set(suffixes)) == len(paths):
            break
    return suffixes
