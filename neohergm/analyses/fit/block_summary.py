"""The blocks of a fit as text and as plots, made from its tables and figures alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, counted
from neohergm.presentation.text import Section
from neohergm.results import Result
from neohergm.results.blocks import NO_LINKS, block_titles, descriptions_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_SHOWN, _HUBS_SHOWN = 12, 6
"""Together about one screen of a terminal."""
_HUB_FACTOR = 10
"""A block is listed as hubs if its members have this many times the mean of dependents."""
_NOTABLE_ISOLATES = 0.1
"""A smaller share of nodes without links does not explain what a block is."""
_MOST_BARS = 40
"""More names than this do not fit on a page."""


def block_sections(result: Result) -> list[Section]:
    """How the blocks were found, the largest of them, and the small ones that many depend on."""
    blocks = result.tables["blocks"]
    sections = [Section("Blocks", _headline(result, blocks))]
    if len(comparison := result.tables.get("comparison", pd.DataFrame())):
        table = comparison.assign(chosen=np.where(comparison["chosen"], "chosen", ""))
        headings = {"icl": "ICL", "lower_bound": "lower bound", "filled": "not empty", "chosen": ""}
        table = table.drop(columns="converged", errors="ignore").rename(columns=headings)
        sections.append(Section("Numbers of blocks compared (higher ICL is better)", table=table))
    largest = blocks.nlargest(_LARGEST_SHOWN, "size")
    title = f"The {len(largest)} largest blocks" if len(largest) < len(blocks) else ""
    sections.append(Section(title, table=_overview(result, largest)))
    rest = blocks.drop(largest.index)
    hubs = rest[
        rest["links_in"] / rest["size"] > _HUB_FACTOR * result.link_count / result.node_count
    ]
    if len(hubs):
        hubs = hubs.nlargest(_HUBS_SHOWN, "links_in")
        table = hubs[["block", "size"]].assign(
            **{"of all links %": hubs["links_in"] / result.link_count}, members=hubs["name"]
        )
        sections.append(Section("Small blocks that many links lead to", table=table))
    return sections


def _headline(result: Result, blocks: pd.DataFrame) -> str:
    figures, sizes = result.figures, blocks["size"]
    spread = f"{sizes.min():,} to " if sizes.min() < sizes.max() else ""
    text = (
        f"{counted(len(blocks), 'block')} of {spread}{counted(sizes.max(), 'node')}, "
        f"with {figures['share_within_blocks']:.1%} of the links inside a block."
    )
    if "lower_bound" not in figures:
        return text
    found = blocks[blocks["block"] != figures.get("unlinked_block")]
    certainty = (found["certainty"] * found["size"]).sum() / found["size"].sum()
    corrected = bool(result.settings.get("degree_corrected"))
    state = "converged" if figures["converged"] else "not converged"
    return (
        f"{text} On average a node is {certainty:.0%} sure of its block.\n"
        f"Lower bound {figures['lower_bound']:,.1f}{' (degree-corrected)' * corrected}; "
        f"{state} after "
        f"{counted(figures['iterations'], 'iteration')} from the {figures['start']} start."
    )


def _overview(result: Result, blocks: pd.DataFrame) -> pd.DataFrame:
    """Each block's description stands in one cell of several lines, which suits a terminal."""
    verb = "need" if result.directed else "link to"
    about, described = [], descriptions_of(result) is not None
    for block in blocks.fillna({"name": "", "depends_on": "", "traits": ""}).to_dict("records"):
        name, unlinked = str(block["name"]), block["isolates"] / block["size"]
        # The members that end a description are on the next line.
        title = str(block["description"]).rsplit("; with ", 1)[0] if described else name
        lines = [name if title.startswith(name.partition(", ")[0] + ", ") else title]
        if lines[0] != name and unlinked < 1:
            lines.append(f"  best known: {name}")
        if unlinked >= _NOTABLE_ISOLATES and title != NO_LINKS:
            lines.append(f"  {unlinked:.0%} have no links at all")
        if block["depends_on"] and f"{verb} " not in lines[0]:
            lines.append(f"  {verb} {block['depends_on']}")
        if block["traits"]:
            lines.append(f"  often {block['traits']}")
        about.append("\n".join(lines))
    densities = [f"{density:.2g}" for density in blocks["density"]]
    return blocks[["block", "size"]].assign(density=densities, members=about)


def block_size_plot(result: Result) -> Figure:
    """The blocks' sizes: named bars, or size against rank if there are many."""
    from neohergm.presentation.plotting import literal, new_figure

    blocks = result.tables["blocks"].sort_values("size", ascending=False, kind="stable")
    if len(blocks) > _MOST_BARS:
        figure, (panel,) = new_figure()
        panel.plot(np.arange(1, len(blocks) + 1), blocks["size"], drawstyle="steps-mid")
        panel.set(xlabel="blocks, largest first", ylabel="nodes", yscale="log")
        return figure
    figure, (panel,) = new_figure(size=(8, 1.2 + 0.24 * len(blocks)))
    titles = block_titles(result)
    names = [f"{number}: {titles[number]}" for number in blocks["block"]]
    bars = panel.barh(range(len(blocks)), blocks["size"])
    panel.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=8)
    shortened = [name if len(name) <= 48 else name[:47] + "…" for name in names]
    panel.set_yticks(range(len(blocks)), [literal(name) for name in shortened], fontsize=8)
    panel.set(xlabel="nodes", ylim=(len(blocks) - 0.4, -0.6))
    return figure


def convergence_plot(result: Result) -> Figure:
    """The lower bound at each iteration."""
    from neohergm.presentation.plotting import new_figure

    trace = result.tables.get("trace")
    if trace is None or trace.empty:
        raise NeohergmError("These blocks were given, not found, so there is no bound to plot.")
    figure, (panel,) = new_figure()
    panel.plot(trace["iteration"], trace["lower_bound"], marker="." if len(trace) < 60 else "")
    panel.set(xlabel="iteration", ylabel="lower bound")
    panel.ticklabel_format(axis="y", useOffset=False)
    return figure
