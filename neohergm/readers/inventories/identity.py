"""Which packages of several files are one node, and what its id is.

A package URL means the same in every file. A bare name, or a package in a project's own folders,
does not: it gets its place in brackets where another has the same id.
"""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias

from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.package import PATH, Package

Place: TypeAlias = tuple[str, ...]


def node_ids(inventories: Sequence[Inventory]) -> list[dict[str, str]]:
    """For each file, the id of the node behind each of its references."""
    ids = [_within_file(each) for each in inventories]
    bare = [
        (number, reference)
        for number, inventory in enumerate(inventories)
        for reference, package in inventory.packages.items()
        if package.is_bare
    ]
    if bare:
        files_with = Counter(node for own in ids for node in set(own.values()))
        labels = _numbered([each.name for each in inventories])
        for number, reference in bare:
            if files_with[ids[number][reference]] > 1:
                ids[number][reference] += f" ({labels[number]})"
    for claims in (_local_claims(inventories, ids), _sbom_claims(inventories, ids)):
        for node, places in claims.items():
            if len(places) > 1:
                for label, claimants in zip(_tails(list(places)), places.values(), strict=True):
                    for number, reference in claimants:
                        ids[number][reference] = f"{node} ({label})"
    return ids


def former_ids(inventory: Inventory, ids: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """The ids that version 0.1.0 gave the nodes, where those differ."""
    changed = {
        reference: package
        for reference, package in inventory.packages.items()
        if package.former[1] != ids[reference]
    }
    twins = defaultdict(set)
    for package in inventory.packages.values() if changed else ():
        twins[package.former[1]].add(package.former[0])
    formers: dict[str, dict[str, None]] = defaultdict(dict)
    for reference, package in changed.items():
        whole, short = package.former
        former = short if len(twins[short]) == 1 else whole
        if former != ids[reference]:
            formers[ids[reference]][former] = None
    return {node: tuple(each) for node, each in formers.items()}


def own_references(inventory: Inventory) -> Iterator[str]:
    """Bare names, a root with no URL, and local packages inside the project's folder."""
    for reference, package in inventory.packages.items():
        if package.values.get("origin") == PATH:
            home = PurePath(os.path.normpath(package.home or "."))
            if not (home.is_absolute() or os.pardir in home.parts):
                yield reference
        elif package.is_bare or (
            reference in inventory.roots and not package.id.startswith("pkg:")
        ):
            yield reference


def _within_file(inventory: Inventory) -> dict[str, str]:
    packages = inventory.packages
    ids = {reference: package.short_id for reference, package in packages.items()}
    if len(set(ids.values())) == len(ids):
        return ids
    twins = defaultdict(set)
    for package in packages.values():
        twins[package.short_id].add(package.id)
    bare = [reference for reference, package in packages.items() if package.is_bare]
    # The root keeps its name; references are no use in an id, as some tools draw them at random.
    bare.sort(key=lambda reference: reference not in inventory.roots)
    ids |= {key: each.id for key, each in packages.items() if len(twins[each.short_id]) > 1}
    return ids | dict(zip(bare, _numbered([ids[each] for each in bare]), strict=True))


def _numbered(names: Sequence[str]) -> list[str]:
    """The names, with ``#2`` after the second of a kind."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered


_Claims: TypeAlias = dict[str, dict[Place, list[tuple[int, str]]]]


def _local_claims(inventories: Sequence[Inventory], ids: Sequence[Mapping[str, str]]) -> _Claims:
    """Where each id's local packages lie. A folder's files of one format are two projects."""
    names = _numbered([each.name for each in inventories])
    files = [str(each.path or name) for each, name in zip(inventories, names, strict=True)]
    siblings = defaultdict(set)
    for inventory, file in zip(inventories, files, strict=True):
        siblings[PurePath(file).parent, inventory.format].add(file)
    claims: _Claims = defaultdict(lambda: defaultdict(list))
    for number, inventory in enumerate(inventories):
        path = PurePath(files[number])
        base = path if len(siblings[path.parent, inventory.format]) > 1 else path.parent
        for reference, package in _locals(inventory):
            place = PurePath(os.path.normpath(base / (package.home or "."))).parts
            claims[ids[number][reference]][place].append((number, reference))
    return claims


def _locals(inventory: Inventory) -> Iterator[tuple[str, Package]]:
    for reference, package in inventory.packages.items():
        if package.values.get("origin") == PATH and not package.is_bare:
            yield reference, package


def _sbom_claims(inventories: Sequence[Inventory], ids: Sequence[Mapping[str, str]]) -> _Claims:
    """SBOMs with one root describe two projects if they lie apart and list other packages."""
    claims: _Claims = defaultdict(lambda: defaultdict(list))
    for number, inventory in enumerate(inventories):
        for reference in inventory.roots & inventory.packages.keys():
            if inventory.packages[reference].values.get("origin") != PATH:
                place = PurePath(inventory.path or inventory.name).parent.parts
                claims[ids[number][reference]][place].append((number, reference))
    return {
        node: places
        for node, places in claims.items()
        if len(places) > 1
        and len({frozenset(ids[each[0][0]].values()) for each in places.values()}) > 1
    }


def _tails(places: Sequence[Place]) -> list[str]:
    """The shortest ends of the paths that tell them apart, so that ids survive a move."""
    for length in range(1, max(map(len, places)) + 1):
        tails = ["/".join(place[-length:]) or "." for place in places]
        if len(set(tails)) == len(places):
            break
    return tails
