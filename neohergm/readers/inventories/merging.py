"""The listings of several SBOMs and lock files as one graph, in which each is a service."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from neohergm.errors import listed, warn
from neohergm.graph.services.filtering import filtered, with_tops
from neohergm.graph.services.holdings import (
    KINDS,
    Entries,
    EntryLinks,
    Mark,
    Service,
    Services,
    assemble,
)
from neohergm.graph.services.naming import distinct_names
from neohergm.readers.inventories.listing import Listing
from neohergm.readers.settings import ReadSettings
from neohergm.readers.subgraph import DANGLING, FILTERED, Subgraph, SubgraphBuilder

_KIND_BITS = {kind: 1 << bit for bit, kind in enumerate(KINDS)}


def merged(listings: Sequence[Listing], settings: ReadSettings) -> Subgraph:
    """The files as one graph, in which packages with one id are one node."""
    listings = list({each.path or id(each): each for each in listings}.values())
    _warn_of_bare_files(listings)
    subgraph = _nodes(listings, settings)
    entries, links = _entries(listings, subgraph.ids)
    services = with_tops(assemble(_records(listings), subgraph.ids, entries, links))
    if settings.conditions:
        kinds = _accepted_kinds(settings, links, services)
        services = filtered(services, kinds)
        kept = links.kinds & np.uint8(sum(_KIND_BITS[kind] for kind in kinds)) != 0
        subgraph.dropped += Counter({FILTERED: int((~kept).sum())})
        links = EntryLinks(*(each[kept] for each in links))
    sources, targets = entries.nodes[links.sources], entries.nodes[links.targets]
    return replace(subgraph, sources=sources, targets=targets, services=services)


def _nodes(listings: Sequence[Listing], settings: ReadSettings) -> Subgraph:
    """The packages with their attributes, and all that the files say besides their links."""
    builder = SubgraphBuilder(listings[0].file, settings, ["kind"])
    roots: Counter[str] = Counter()
    aliases: dict[str, str] = {}
    first_values: dict[str, Mapping[str, object]] = {}
    for listing in listings:
        for node, values in listing.packages.items():
            first = first_values.get(node)
            if first is not values and first != values:  # Most files describe a package alike.
                first_values.setdefault(node, values)
                builder.add_node(node, values)
        roots.update(listing.roots)
        aliases |= listing.aliases
        builder.dropped += listing.dropped
    for node in builder.nodes:
        builder.add_node(node, {"root": node in roots})
    subgraph = builder.subgraph()
    subgraph.notes += [note for listing in listings for note in listing.notes]
    for node, names in (pair for listing in listings for pair in listing.former_ids.items()):
        subgraph.former_ids[node] = tuple(sorted({*subgraph.former_ids.get(node, ()), *names}))
    subgraph.aliases = {name: node for name, node in aliases.items() if name not in builder.nodes}
    if shared := sorted(node for node, files in roots.items() if files > 1):
        subgraph.notes.append(
            f"Projects that several files describe are one node each: {listed(shared, 3)}."
        )
    return subgraph


def _records(listings: Sequence[Listing]) -> list[Service]:
    records = [
        Service("", (each.file,), (str(each.path),) if each.path else (), each.project)
        for each in listings
    ]
    names = distinct_names(records)
    return [replace(each, name=name) for each, name in zip(records, names, strict=True)]


def _entries(listings: Sequence[Listing], ids: pd.Index[str]) -> tuple[Entries, EntryLinks]:
    """Every file's packages and links, one file after another."""
    sizes = [len(each.packages) for each in listings]
    position = {node: place for place, node in enumerate(ids.tolist())}
    nodes, marks = np.empty(sum(sizes), np.int32), np.zeros(sum(sizes), np.uint8)
    count = sum(len(each.links) for each in listings)
    sources, targets = np.empty((2, count), np.int32)
    links = EntryLinks(sources, targets, np.empty(count, np.uint8))
    first = first_link = 0
    for listing, size in zip(listings, sizes, strict=True):
        entry = dict(zip(listing.packages, range(first, first + size), strict=True))
        nodes[first : first + size] = [position[node] for node in entry]
        for mark, members in (
            (Mark.ROOT, listing.roots),
            (Mark.DEV, listing.dev),
            (Mark.OWN, listing.own),
        ):
            marks[[entry[node] for node in members if node in entry]] |= np.uint8(mark)
        part = slice(first_link, first_link + len(listing.links))
        for column, numbers in enumerate((entry, entry, _KIND_BITS)):
            texts = map(itemgetter(column), listing.links)
            links[column][part] = np.fromiter(map(numbers.__getitem__, texts), np.int32)
        first, first_link = first + size, part.stop
    return Entries(np.repeat(np.arange(len(sizes)), sizes), nodes, marks), links


def _accepted_kinds(settings: ReadSettings, links: EntryLinks, services: Services) -> list[str]:
    """The kinds of link that stay. The conditions meet only those that the files have."""
    present = int(np.bitwise_or.reduce(links.kinds))
    for condition in settings.conditions:
        condition.met.update(kind for kind, bit in _KIND_BITS.items() if present & bit)
        if condition.negated and services.marked(Mark.DEV).any():
            condition.met.add("dev")
    tests = [replace(condition, met=set()) for condition in settings.conditions]
    return [kind for kind in KINDS if all(test.accepts(kind) for test in tests)]


def _warn_of_bare_files(listings: Sequence[Listing]) -> None:
    if bare := [each.file for each in listings if not (each.links or each.dropped[DANGLING])]:
        names = bare[0] if len(bare) == 1 else f"Each of {listed(bare, 5)}"
        warn(
            f"{names} has no dependency section, or an empty one, and adds only its packages; "
            "for their chains, give a lock file or an SBOM that records dependencies."
        )
