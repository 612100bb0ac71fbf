"""The listings of several SBOMs and lock files as one graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from neohergm.errors import NeohergmError, listed, warn
from neohergm.readers.inventories.listing import Listing
from neohergm.readers.settings import Settings
from neohergm.readers.subgraph import DANGLING, Subgraph, SubgraphBuilder


def merged(listings: Sequence[Listing], settings: Settings) -> Subgraph:
    """The files as one graph, in which packages with one id are one node."""
    _check_links(listings)
    builder = SubgraphBuilder(listings[0].file, settings, ["kind"])
    roots: Counter[str] = Counter()
    aliases: dict[str, str] = {}
    for listing in listings:
        for node, values in listing.packages.items():
            builder.add_node(node, values)
        for source, target, kind in listing.links:
            builder.add_link(source, target, kind)
        roots.update(listing.roots)
        aliases |= listing.aliases
        builder.dropped += listing.dropped
    for node in builder.nodes:
        builder.add_node(node, {"root": node in roots})
    subgraph = builder.subgraph()
    subgraph.notes += [note for listing in listings for note in listing.notes]
    subgraph.aliases = {name: node for name, node in aliases.items() if name not in builder.nodes}
    if shared := sorted(node for node, files in roots.items() if files > 1):
        subgraph.notes.append(
            f"Projects that several files describe were merged: {listed(shared, 3)}."
        )
    return subgraph


def _check_links(listings: Sequence[Listing]) -> None:
    bare = [each.file for each in listings if not (each.links or each.dropped[DANGLING])]
    names = bare[0] if len(bare) == 1 else f"Each of {listed(bare, 5)}"
    if len(bare) == len(listings):
        raise NeohergmError(
            f"{names} has no dependency section, or an empty one, so there is no graph to read; "
            "make it with a tool that records dependencies, or give the project's lock file."
        )
    if bare:
        warn(f"{names} has no dependency section, or an empty one, and adds only its packages.")
