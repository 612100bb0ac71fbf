"""Which packages of several files are one node, and what its id is."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.inventories.listing import Listing
from neohergm.readers.subgraph import DANGLING


def resolve(inventories: Sequence[Inventory]) -> list[Listing]:
    """Each inventory in the ids of the graph that they make together."""
    files_with = Counter(
        node for each in inventories for node in {package.id for package in each.packages.values()}
    )
    return [_listing(each, _node_ids(each, files_with)) for each in inventories]


def _listing(inventory: Inventory, ids: Mapping[str, str]) -> Listing:
    packages: dict[str, Mapping[str, object]] = {}
    aliases = {}
    for reference, package in inventory.packages.items():
        node = ids[reference]
        if (known := packages.setdefault(node, package.values)) is not package.values:
            stated = {name: value for name, value in known.items() if value is not None}
            packages[node] = {**package.values, **stated}
        if package.spelling:
            aliases[package.spelling] = node
    links = [
        (ids[source], ids[target], kind)
        for source, target, kind in inventory.links
        if source in ids and target in ids
    ]
    roots = tuple(dict.fromkeys(ids[each] for each in ids if each in inventory.roots))
    return Listing(
        file=inventory.name,
        path=inventory.path,
        format=inventory.format,
        project=str(packages[roots[0]].get("name") or "") or None if roots else None,
        roots=roots,
        packages=packages,
        links=links,
        dropped=inventory.dropped + Counter({DANGLING: len(inventory.links) - len(links)}),
        notes=inventory.notes,
        aliases=aliases,
    )


def _node_ids(inventory: Inventory, files_with: Mapping[str, int]) -> dict[str, str]:
    """The id of the node behind each of a file's references."""
    twins = defaultdict(set)
    for package in inventory.packages.values():
        twins[package.short_id].add(package.id)
    ids = {}
    for reference, package in inventory.packages.items():
        if package.is_local and files_with[package.id] > 1:
            ids[reference] = f"{package.id} ({inventory.name})"
        elif package.short_id and len(twins[package.short_id]) == 1:
            ids[reference] = package.short_id
        else:
            ids[reference] = package.id
    return ids
