"""From the files' own references to the ids of the graph that they make together."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import TypeAlias

from neohergm.errors import listed, warn
from neohergm.readers.inventories.identity import former_ids, node_ids, own_references
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.listing import Listing
from neohergm.readers.subgraph import DANGLING

_Values: TypeAlias = Mapping[str, object]


def resolve(inventories: Sequence[Inventory]) -> list[Listing]:
    """Each inventory in the ids of the whole graph."""
    ids = node_ids(inventories)
    wanted = _outside_references(inventories)
    exported = {
        name: (own[reference], package.values)
        for inventory, own in zip(inventories, ids, strict=True)
        if wanted and inventory.namespace is not None
        for reference, package in inventory.packages.items()
        if (name := inventory.namespace + reference) in wanted
    }
    listings = [_listing(*each, exported) for each in zip(inventories, ids, strict=True)]
    _warn_of_unlinked_roots(listings)
    return _reconciled(listings) if len(listings) > 1 else listings


def _outside_references(inventories: Sequence[Inventory]) -> set[str]:
    return {
        end
        for inventory in inventories
        if inventory.namespace is not None
        for side in (itemgetter(0), itemgetter(1))
        for end in set(map(side, inventory.links)).difference(inventory.packages)
    }


def _listing(
    inventory: Inventory, ids: dict[str, str], exported: Mapping[str, tuple[str, _Values]]
) -> Listing:
    packages: dict[str, _Values] = {}
    aliases = {}
    for reference, package in inventory.packages.items():
        node = ids[reference]
        if (known := packages.setdefault(node, package.values)) is not package.values:
            stated = {name: value for name, value in known.items() if value is not None}
            packages[node] = {**package.values, **stated}
        if package.spelling and package.spelling != node:
            aliases[package.spelling] = node
    formers = former_ids(inventory, ids)
    # A package that is installed twice is for development only if both copies are.
    dev = {ids[each] for each in inventory.dev}
    dev -= {node for each, node in ids.items() if each not in inventory.dev} if dev else set()
    roots = _roots(inventory, ids)
    for source, target, _ in inventory.links if exported else ():
        for end in {source, target} & exported.keys():
            ids.setdefault(end, exported[end][0])
            packages.setdefault(*exported[end])
    links = [
        # With no project to start from, nothing else would tell these links from the rest.
        (ids[source], ids[target], "dev" if not roots and ids[source] in dev else kind)
        for source, target, kind in inventory.links
        if source in ids and target in ids
    ]
    project = _project(inventory, ids, roots, links)
    return Listing(
        file=inventory.name,
        path=inventory.path,
        format=inventory.format,
        project=_name(packages[project]) if project and not inventory.is_nameless else None,
        roots=tuple(sorted(roots, key=lambda node: node != project)),
        packages=packages,
        links=links,
        dev=frozenset(dev),
        own=frozenset(ids[each] for each in own_references(inventory)),
        dropped=inventory.dropped + Counter({DANGLING: len(inventory.links) - len(links)}),
        notes=inventory.notes,
        aliases=aliases,
        former_ids=formers,
    )


def _roots(inventory: Inventory, ids: Mapping[str, str]) -> list[str]:
    return sorted({ids[each] for each in inventory.roots if each in ids})


def _project(
    inventory: Inventory,
    ids: Mapping[str, str],
    roots: Sequence[str],
    links: Sequence[tuple[str, str, str]],
) -> str | None:
    """The root that the file names as its project, or else the one that no other root needs."""
    if inventory.project is not None:
        return ids[inventory.project]
    tops = set(roots)
    if len(tops) > 1:
        tops -= {target for source, target, _ in links if source in tops and source != target}
    return tops.pop() if len(tops) == 1 else None


def _name(values: _Values) -> str | None:
    name, group = str(values.get("name") or ""), str(values.get("group") or "")
    if values.get("ecosystem") in ("npm", "composer") and group and "/" not in name:
        name = f"{group}/{name}"
    return name.removesuffix(f"@{values.get('version')}") or None


def _warn_of_unlinked_roots(listings: Sequence[Listing]) -> None:
    unlinked = [
        each
        for each in listings
        if each.roots and each.links and set(each.roots).isdisjoint(map(itemgetter(0), each.links))
    ]
    if unlinked:
        roots = listed((f"{each.roots[0]!r} in {each.file}" for each in unlinked), 3, quoted=False)
        warn(
            f"The root {roots} has no links, so no chain leads from it to the packages beside it; "
            "make the file with a tool that records the project's own dependencies."
        )


def _reconciled(listings: Sequence[Listing]) -> list[Listing]:
    """The listings, agreed on what the first file to state it must not decide alone.

    A package that one file has from a registry has no other origin, and one that is in two releases
    of a distribution has both as its ``distro``.
    """
    origins = set()
    releases: dict[str, dict[str, None]] = defaultdict(dict)
    for listing in listings:
        for node, values in listing.packages.items():
            if values.get("origin"):
                origins.add(node)
            if values.get("distro"):
                releases[node][str(values["distro"])] = None
    changes: dict[str, dict[str, object]] = defaultdict(dict)
    for listing in listings:
        for node in origins.intersection(listing.packages).difference(listing.roots):
            if not listing.packages[node].get("origin"):
                changes[node]["origin"] = None
    for node, names in releases.items():
        if len(names) > 1:
            changes[node]["distro"] = " ".join(_distinct_releases(list(names)))
    changed = []
    for listing in listings:
        packages = listing.packages
        new = {node: {**packages[node], **changes[node]} for node in changes.keys() & packages}
        changed.append(replace(listing, packages={**packages, **new}) if new else listing)
    return changed


def _distinct_releases(names: Sequence[str]) -> list[str]:
    """``debian-12`` and ``debian-12.5`` are one release, as are ``alpine-3.18.4``, ``3.18.4``."""
    kept: dict[tuple[str, ...], str] = {}
    for name in sorted(names, key=lambda name: (name.count("."), -len(name), name)):
        numbers = tuple(re.findall(r"[0-9]+", name)) or (name,)
        if not any(numbers[: len(other)] == other for other in kept):
            kept[numbers] = name
    return sorted(kept.values())
