"""Several SBOMs and lock files as one graph, in which each file is a service.

First each file's references are resolved to the node ids of the whole graph. Then packages with
the same id become one node, and each file's packages and links become its service's entries.

Services share most of their packages, so Python handles each distinct package once, and the
entries only as arrays.
"""

from __future__ import annotations

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from neohergm.errors import listed, warn
from neohergm.readers.inventories.identity import (
    NodeIds,
    former_ids,
    local_references,
    node_ids,
)
from neohergm.readers.inventories.inventory import KIND_BITS, IndexedInventory, Inventory
from neohergm.readers.inventories.package import Package
from neohergm.readers.settings import ReadSettings
from neohergm.readers.subgraph import (
    DANGLING,
    FILTERED,
    Subgraph,
    SubgraphBuilder,
    positions_in,
    reindex_rows,
)
from neohergm.runtime.arrays import Array, Bools, Ints
from neohergm.runtime.text_type import TEXT
from neohergm.services.filtering import filter_by_kind, mark_top_level
from neohergm.services.model import (
    LINK_KINDS,
    Entries,
    EntryLinks,
    Mark,
    Service,
    Services,
    assemble,
    no_ranges,
)
from neohergm.services.naming import name_services


class _Resolved(NamedTuple):
    """An inventory with its node ids.

    Attributes:
        indexed: Its own packages, and then those of other SBOMs that its links name.
        renamed: By position, the node ids that may not be their packages' short ids.
    """

    inventory: Inventory
    ids: NodeIds
    indexed: IndexedInventory
    renamed: dict[int, str]


class _DistinctPackages(NamedTuple):
    """The distinct pairs of a node id and a package, in order of appearance."""

    node_ids: list[str]
    packages: list[Package]
    of_entry: Ints


@dataclass(frozen=True, eq=False)
class _File:
    """A resolved inventory in the whole graph. ``nodes`` has the node at each of its positions."""

    inventory: Inventory
    ids: NodeIds
    indexed: IndexedInventory
    nodes: Ints

    def nodes_of(self, references: Iterable[str]) -> Ints:
        """The nodes of some of its special packages."""
        return self.nodes[[self.indexed.special[each] for each in references]]

    @cached_property
    def roots(self) -> dict[int, str]:
        """The ids of the project and of the members of its workspace, by node, in order."""
        references = self.inventory.roots & self.indexed.special.keys()
        nodes, ids = self.nodes_of(references).tolist(), map(self.ids.__getitem__, references)
        return dict(sorted(zip(nodes, ids, strict=True)))

    @cached_property
    def is_root(self) -> Bools:
        return np.isin(self.nodes, list(self.roots))

    @cached_property
    def project(self) -> int | None:
        """The root that the file names, or else the only one on which no other root depends."""
        if self.inventory.project:
            return int(self.nodes_of([self.inventory.project])[0])
        tops, links = set(self.roots), self.indexed.links
        if len(tops) > 1:
            sources, targets = self.nodes[links.sources], self.nodes[links.targets]
            tops -= set(targets[self.is_root[links.sources] & (sources != targets)].tolist())
        return tops.pop() if len(tops) == 1 else None

    @property
    def lists_only_packages(self) -> bool:
        return not self.inventory.link_count and not self.is_root.all()


def merge_inventories(inventories: Sequence[Inventory], settings: ReadSettings) -> Subgraph:
    """The files as one graph, with its services. A file that is given twice counts once."""
    by_path: dict[object, Inventory] = {}
    for inventory in inventories:
        by_path.setdefault(inventory.path or id(inventory), inventory)
    resolved = _resolve_all(list(by_path.values()))
    distinct = _distinct_packages(resolved)
    # Sorted as a network sorts them, so that the services need not be indexed a second time.
    ids = pd.Index(distinct.node_ids, dtype=TEXT).unique().sort_values()
    nodes = positions_in(pa.array(distinct.node_ids), ids)[distinct.of_entry]
    cuts = np.cumsum([len(each.indexed.packages) for each in resolved])[:-1]
    files = [
        _File(each.inventory, each.ids, each.indexed, own)
        for each, own in zip(resolved, np.split(nodes, cuts), strict=True)
    ]
    _warn_of_unlinked_roots(files)
    entries, links = _entries_and_links(files)
    subgraph = _merge_nodes(files, ids, distinct, entries, settings)
    subgraph.notes += _report_unknown_chains(files)
    services = mark_top_level(assemble(_service_records(files), ids, entries, links))
    if settings.conditions:
        kinds = _accepted_kinds(settings, links, services)
        services = filter_by_kind(services, kinds)
        kept = links.kinds & np.uint8(sum(KIND_BITS[kind] for kind in kinds)) != 0
        subgraph.dropped += Counter({FILTERED: int((~kept).sum())})
        links = EntryLinks(*(each[kept] for each in links))
    sources, targets = entries.nodes[links.sources], entries.nodes[links.targets]
    return replace(subgraph, sources=sources, targets=targets, services=services)


def _resolve_all(inventories: Sequence[Inventory]) -> list[_Resolved]:
    ids = node_ids(inventories)
    external = list(map(_external_references, inventories))
    wanted = {
        end
        for inventory, ends in zip(inventories, external, strict=True)
        if inventory.namespace is not None
        for end in ends
    }
    exported = {
        name: (own[reference], package)
        for inventory, own in zip(inventories, ids, strict=True)
        if wanted and inventory.namespace is not None
        for reference, package in inventory.packages.items()
        if (name := inventory.namespace + reference) in wanted
    }
    resolved = []
    for inventory, own, ends in zip(inventories, ids, external, strict=True):
        indexed = inventory.indexed
        renamed = {indexed.special[reference]: node for reference, node in own.changed.items()}
        if found := {end: exported[end] for end in sorted(ends & exported.keys())}:
            renamed |= enumerate(map(itemgetter(0), found.values()), len(indexed.packages))
            packages = inventory.packages | {end: package for end, (_, package) in found.items()}
            dev_nodes = {own[each] for each in inventory.dev}
            dev = inventory.dev | {end for end, (node, _) in found.items() if node in dev_nodes}
            indexed = replace(inventory, packages=packages, dev=dev).indexed
        resolved.append(_Resolved(inventory, own, indexed, renamed))
    return resolved


def _external_references(inventory: Inventory) -> set[str]:
    """The ends of links that name no package of the file, and so may name one of another SBOM."""
    if len(inventory.indexed.links.kinds) == inventory.link_count:
        return set()
    return {end for link in inventory.links for end in link[:2]}.difference(inventory.packages)


def _distinct_packages(files: Sequence[_Resolved]) -> _DistinctPackages:
    starts = np.cumsum([0, *(len(each.indexed.packages) for each in files)])
    keys = np.concatenate([each.indexed.addresses for each in files])
    renamed = {
        start + position: node
        for file, start in zip(files, starts.tolist(), strict=False)
        for position, node in file.renamed.items()
    }
    # An entry with an id of its own gets a key of its own, since no address is negative.
    keys[list(renamed)] = -1 - np.arange(len(renamed))
    of_entry, firsts = pd.factorize(keys)[0], np.flatnonzero(~pd.Index(keys).duplicated())
    file_of = np.searchsorted(starts, firsts, "right") - 1
    positions = zip(file_of.tolist(), (firsts - starts[file_of]).tolist(), strict=True)
    packages = [files[file].indexed.packages[position] for file, position in positions]
    ids = [
        renamed.get(entry) or each.short_id
        for entry, each in zip(firsts.tolist(), packages, strict=True)
    ]
    return _DistinctPackages(ids, packages, of_entry)


def _project_name(file: _File) -> str | None:
    """The name of what the file describes, without a version, if it says."""
    if file.project is None or file.inventory.is_nameless:
        return None
    copies = (file.indexed.packages[each] for each in np.flatnonzero(file.nodes == file.project))
    stated = (pair for copy in copies for pair in copy.values.items() if pair[1] is not None)
    values = dict(reversed(list(stated)))
    name, group = str(values.get("name") or ""), str(values.get("group") or "")
    if values.get("ecosystem") in ("npm", "composer") and group and "/" not in name:
        name = f"{group}/{name}"
    return name.removesuffix(f"@{values.get('version')}") or None


def _reconcile(
    attributes: Mapping[str, dict[str, object]], distinct: _DistinctPackages, entries: Entries
) -> None:
    """Settle the attributes that the first file alone must not decide.

    A package that any file has from the public registry has no ``origin``, and one that is in two
    releases of a distribution has both as its ``distro``.
    """
    node_ids, packages, of_entry = distinct
    has_origin = np.zeros(len(packages), bool)
    releases: dict[str, set[str]] = defaultdict(set)
    for index, package in enumerate(packages):
        if not package.is_plain:
            has_origin[index] = bool(package.values.get("origin"))
            if package.values.get("distro"):
                releases[node_ids[index]].add(str(package.values["distro"]))
    # Among the nodes that have an origin somewhere, find those that a file has without any.
    doubtful = np.flatnonzero(np.isin(entries.nodes, entries.nodes[has_origin[of_entry]]))
    file_and_node = entries.service_of[doubtful] << 32 | entries.nodes[doubtful]
    is_root_or_local = has_origin[of_entry[doubtful]] | (entries.marks[doubtful] & Mark.ROOT > 0)
    public = doubtful[~np.isin(file_and_node, file_and_node[is_root_or_local])]
    for index in np.unique(of_entry[public]):
        attributes[node_ids[index]]["origin"] = None
    for node, names in releases.items():
        if len(names) > 1:
            attributes[node]["distro"] = " ".join(_distinct_releases(names))


def _distinct_releases(names: Iterable[str]) -> list[str]:
    """``debian-12`` and ``debian-12.5`` are one release, as are ``alpine-3.18.4``, ``3.18.4``."""
    kept: dict[tuple[str, ...], str] = {}
    for name in sorted(names, key=lambda name: (name.count("."), -len(name), name)):
        numbers = tuple(re.findall(r"[0-9]+", name)) or (name,)
        if not any(numbers[: len(other)] == other for other in kept):
            kept[numbers] = name
    return sorted(kept.values())


def _merge_nodes(
    files: Sequence[_File],
    ids: pd.Index[str],
    distinct: _DistinctPackages,
    entries: Entries,
    settings: ReadSettings,
) -> Subgraph:
    """A subgraph with the packages, their attributes and the files' notes, but no links yet."""
    builder = SubgraphBuilder(files[0].inventory.name, settings, ["kind"])
    for node, package in zip(distinct.node_ids, distinct.packages, strict=True):
        builder.add_node(node, package.values)
    _reconcile(builder.nodes, distinct, entries)
    roots = Counter(node for file in files for node in file.roots.values())
    for node, known in builder.nodes.items():
        known["root"] = node in roots
    none = np.zeros(0, np.int32)
    subgraph = Subgraph(ids, none, none, reindex_rows(builder.attributes(), ids))
    for file in files:
        inventory = file.inventory
        dangling = inventory.link_count - len(file.indexed.links.kinds)
        subgraph.dropped += inventory.dropped + Counter({DANGLING: dangling})
        subgraph.notes += inventory.notes
        for node, names in former_ids(inventory, file.ids).items():
            subgraph.former_ids[node] = tuple(sorted({*subgraph.former_ids.get(node, ()), *names}))
        for reference, package in inventory.special.items():
            if package.spelling and package.spelling not in builder.nodes:
                subgraph.aliases[package.spelling] = file.ids[reference]
    if shared := sorted(node for node, count in roots.items() if count > 1):
        subgraph.notes.append(
            f"Projects that several files describe are one node each: {listed(shared, 3)}."
        )
    return subgraph


def _service_records(files: Sequence[_File]) -> list[Service]:
    records = []
    for file in files:
        inventory = file.inventory
        folders = {
            file.ids[reference]: posixpath.normpath(folder)
            for reference, folder in inventory.root_folders().items()
            if reference in file.ids
        }
        record = Service(
            name="",
            files=(inventory.name,),
            absolute_paths=(str(inventory.path),) if inventory.path else (),
            project=_project_name(file),
            managers=(inventory.manager,),
            has_links=inventory.has_links and not file.lists_only_packages,
            test_folder=inventory.test_folder,
            members=tuple(sorted(each for each in folders.items() if each[1] != ".")),
        )
        records.append(record)
    return name_services(records, [file.inventory.repository_path for file in files])


def _entries_and_links(files: Sequence[_File]) -> tuple[Entries, EntryLinks]:
    """Every file's packages and links, one file after another. A node may repeat in a file."""
    inventories = [each.indexed for each in files]
    sizes, counts = np.array(
        [[len(each.packages), len(each.links.kinds)] for each in inventories]
    ).T
    entries = Entries(
        np.repeat(np.arange(len(files)), sizes),
        np.concatenate([each.nodes for each in files]),
        np.concatenate(list(map(_marks, files))),
        np.concatenate([each.lines for each in inventories]),
        np.zeros(sizes.sum(), np.int32),
    )
    offsets = np.repeat(np.cumsum(sizes, dtype=np.int32) - sizes.astype(np.int32), counts)
    ranges = no_ranges(counts.sum())
    for indexed, stop in zip(inventories, np.cumsum(counts), strict=True):
        ranges[stop - len(indexed.ranges) : stop] = indexed.ranges
    sources = np.concatenate([each.links.sources for each in inventories]) + offsets
    targets = np.concatenate([each.links.targets for each in inventories]) + offsets
    kinds = np.concatenate(list(map(_link_kinds, files)))
    return entries, EntryLinks(sources, targets, kinds, ranges)


def _marks(file: _File) -> Array:
    marks = file.is_root * np.uint8(Mark.ROOT) | file.indexed.is_dev * np.uint8(Mark.DEV)
    local = [file.indexed.special[each] for each in local_references(file.inventory)]
    marks[local] |= np.uint8(Mark.OWN)
    return marks


def _link_kinds(file: _File) -> Array:
    """With no root to start from, only their kind distinguishes the links of dev packages."""
    links, is_dev = file.indexed.links, file.indexed.is_dev
    if file.roots or not is_dev.any():
        return links.kinds
    # A package that is installed twice is for development only if both copies are.
    is_needed = np.isin(file.nodes, file.nodes[~is_dev])
    return np.where(is_needed[links.sources], links.kinds, np.uint8(KIND_BITS["dev"]))


def _accepted_kinds(settings: ReadSettings, links: EntryLinks, services: Services) -> list[str]:
    """The kinds of link that pass the conditions, which are told what kinds the files have."""
    present = int(np.bitwise_or.reduce(links.kinds))
    for condition in settings.conditions:
        condition.met.update(kind for kind, bit in KIND_BITS.items() if present & bit)
        if condition.negated and services.marked(Mark.DEV).any():
            condition.met.add("dev")
    tests = [replace(condition, met=set()) for condition in settings.conditions]
    return [kind for kind in LINK_KINDS if all(test.accepts(kind) for test in tests)]


def _report_unknown_chains(files: Sequence[_File]) -> list[str]:
    """Warn of files that could have had links. Return a note on formats that never have them."""
    could_have = [
        each.inventory.name
        for each in files
        if each.inventory.has_links and each.lists_only_packages
    ]
    if could_have:
        names = could_have[0] if len(could_have) == 1 else f"Each of {listed(could_have, 5)}"
        warn(
            f"{names} has no dependency section, or an empty one, so its chains are unknown; "
            "for those, give a lock file or an SBOM that records dependencies."
        )
    if never := [each.inventory.name for each in files if not each.inventory.has_links]:
        names = listed(never, 3, quoted=False)
        return [f"No links between packages are recorded in {names}, so chains are unknown there."]
    return []


def _warn_of_unlinked_roots(files: Sequence[_File]) -> None:
    unlinked = [
        f"{each.roots[min(each.roots) if each.project is None else each.project]!r} "
        f"in {each.inventory.name}"
        for each in files
        if each.roots and len(sources := each.indexed.links.sources)
        if not each.is_root[sources].any()
    ]
    if unlinked:
        warn(
            f"The root {listed(unlinked, 3, quoted=False)} has no links, so no chain leads from it "
            "to the other packages; make the file with a tool that records the project's own "
            "dependencies."
        )
