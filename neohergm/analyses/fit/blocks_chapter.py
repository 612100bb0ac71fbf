"""The chapter on the blocks."""

from __future__ import annotations

from functools import partial

import pandas as pd

from neohergm.analyses.fit.block_map import MOST_BLOCKS, block_map
from neohergm.errors import counted
from neohergm.presentation.chapter import Chapter, Chart, Finding, percent, table
from neohergm.presentation.charts import chart
from neohergm.results import Result
from neohergm.results.blocks import NO_LINKS, block_titles, descriptions_of

_MOST_LISTED = 200
"""Rows of the table: blocks from an attribute can number thousands, nearly all of them tiny."""
_FLOW_COLUMNS = ["source_block", "target_block", "links"]


def blocks_chapter(fit: Result) -> Chapter:
    """The map of the blocks and their table."""
    blocks = fit.tables["blocks"].sort_values(["size", "block"], ascending=[False, True])
    flows = fit.tables.get("block_links", pd.DataFrame()).reindex(columns=_FLOW_COLUMNS)
    flows = flows[(flows["source_block"] != flows["target_block"]) & (flows["links"] > 0)]
    headings = {
        "block": "block",
        "description": "what they share",
        "name": "name" if fit.settings["blocks_from"] else "best-known members",
        "traits": "what sets it apart",
        "depends_on": "many depend on" if fit.directed else "many link to",
        "size": "packages",
    }
    if descriptions_of(fit) is None:
        del headings["description"]
    else:  # It names what many depend on.
        del headings["depends_on"]
    for name in headings.keys() & {"traits", "depends_on"}:
        if name not in blocks or not blocks[name].any():
            del headings[name]
    largest = f"The {_MOST_LISTED} largest blocks" if len(blocks) > _MOST_LISTED else ""
    listing = table(
        blocks.head(_MOST_LISTED),
        headings,
        title=largest,
        shown=8,
        bar="size",
        minor=("traits", "depends_on"),
    )
    unlinked = blocks["block"] == fit.figures.get("unlinked_block")
    return Chapter(
        "Blocks",
        "A map of the blocks",
        [
            _meaning(fit),
            *_map(blocks.assign(name=blocks["name"].mask(unlinked, NO_LINKS)), flows, fit.directed),
            listing,
        ],
        [_finding(fit, blocks, flows)],
        {"blocks" if len(blocks) > 1 else "block": f"{len(blocks):,}"},
    )


def block_names(fit: Result) -> dict[int, str]:
    """What each block is called, in the order of their numbers."""
    titles = block_titles(fit).sort_index()
    return dict(zip(titles.index.tolist(), titles.tolist(), strict=True))


def _attribute(fit: Result) -> str | None:
    return None if fit.figures.get("blocks_inherited") else fit.settings["blocks_from"]


def _meaning(fit: Result) -> str:
    if fit.figures.get("blocks_inherited"):
        return "The blocks are those of an earlier fit."
    if attribute := _attribute(fit):
        return f"Each block is the packages that have one value of {attribute}."
    if fit.settings["block_model"] == "tied":
        return "A block is a community, found from the links: its packages favour each other."
    return (
        "A block is a set of packages that play one role, found from the links: they depend on the "
        "same kinds of package, and the same kinds depend on them."
    )


def _map(blocks: pd.DataFrame, flows: pd.DataFrame, directed: bool) -> list[Chart]:
    if len(blocks) == 1:
        return []
    caption = "The larger the circle, the more packages. "
    if directed:
        caption += (
            "Arrows are the heaviest flows of dependencies, and the blocks that mostly "
            "serve others are at the bottom."
        )
    else:
        caption += "Lines are the heaviest flows of links between blocks."
    if len(blocks) > MOST_BLOCKS:
        caption += f" These are the {MOST_BLOCKS} largest of {len(blocks):,} blocks."
    caption += " Click a block to list its packages."
    return [chart(partial(block_map, blocks.head(MOST_BLOCKS), flows, directed), caption)]


def _finding(fit: Result, blocks: pd.DataFrame, flows: pd.DataFrame) -> Finding:
    if len(blocks) == 1:
        return Finding("All packages are in one block", "So every link is inside it.")
    crossing = flows["links"].sum()
    detail = (
        f"The largest holds {percent(blocks['size'].max() / fit.node_count)} of them. Of the "
        f"links, {percent(crossing / fit.link_count)} run between blocks"
    )
    if fit.directed and crossing:
        received = flows.groupby("target_block")["links"].sum()
        base = blocks[blocks["block"] == received.idxmax()].iloc[0]
        detail += (
            f", and {percent(received.max() / crossing)} of those end in the "
            f"{counted(base['size'], 'package')} of block {base['block']} ({base['name']})"
        )
    attribute = _attribute(fit)
    if further := fit.figures.get("unlinked_block"):
        detail += f". Block {further} holds the packages with no links"
    how = f"by {attribute}" if attribute else "that link alike"
    return Finding(f"The packages fall into {len(blocks):,} blocks {how}", f"{detail}.")
