"""The chapters on how far a vulnerability reaches, and on what to protect."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neohergm.errors import counted
from neohergm.presentation.chapter import Chapter, Chart, Finding, Table, joined, percent, table
from neohergm.presentation.charts import WIDE, chart
from neohergm.presentation.plotting import COLOURS, new_figure
from neohergm.report.packages import Packages
from neohergm.results import Result

_NAMED = 3
_MOST_PROTECTED = 200
_STRATEGIES = {
    "search": "neohergm's search",
    "in-degree": "most direct dependents",
    "systemicness": "widest reach",
    "hybrid-paper": "hybrid (as published)",
    "expected-fatality": "expected fatality",
    "expected-fatality-paper": "expected fatality (as published)",
}
_RANKINGS = (
    "Betweenness counts the shortest chains that pass through a package. Expected fatality counts "
    "its dependents, each for less the more dependencies it has. Hybrid is an even mix of the two."
)
_BASELINES = ("hybrid", "betweenness", "in-degree", "systemicness", "random")


def packages_chapter(packages: Packages, nodes: pd.DataFrame, reach: Result | None) -> Chapter:
    """The words round the package table, which the template draws itself."""
    words = "Search by name, or choose a column to sort by."
    notes = list(reach.notes) if reach else []
    if packages.left_out:
        first = "most systemic" if "systemicness" in nodes else "first"
        notes.append(
            f"To keep this file small the table has the {first} packages, "
            f"and leaves out {packages.left_out:,}."
        )
    if reach is None or "systemicness" not in nodes:
        return Chapter("Packages", "The packages", [words], notes=notes)
    steps = counted(reach.settings["steps"], "step")
    meaning = (
        "A vulnerability travels from a package to those that depend on it. A package's reach, or "
        f"systemicness, is the number of other packages that it can get to within {steps}."
    )
    return Chapter(
        "Packages",
        "How far each package reaches",
        [f"{meaning} {words}"],
        _reach_findings(nodes.dropna(subset="systemicness"), steps),
        notes=notes,
    )


def _reach_findings(nodes: pd.DataFrame, steps: str) -> list[Finding]:
    counts = nodes["systemicness"].to_numpy(np.int64)
    first, *next_ones = nodes["id"].head(1 + _NAMED)
    runners_up = [f"{name} ({n:,})" for name, n in zip(next_ones, counts[1:], strict=False) if n]
    widest = Finding(
        f"A flaw in {first} could reach {percent(counts[0] / (len(counts) - 1))} "
        "of the other packages",
        f"That is {counted(counts[0], 'package')} within {steps}, and none reaches more."
        + (f" Next: {joined(runners_up)}." if runners_up else ""),
    )
    few = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2)) + 1
    spread = Finding(
        f"Half of all reach comes from {counted(few, 'package')}",
        f"That is {percent(few / len(counts))} of the {len(counts):,}. The average package reaches "
        f"{counts.mean():,.1f} others, and {percent((counts == 0).mean())} have no dependents.",
    )
    return [widest, spread]


def protection_chapter(result: Result) -> Chapter:
    """The list, and the curve that sets it beside the simpler rankings."""
    chosen, figures = result.tables["protected"], result.figures
    steps, strategy = counted(result.settings["steps"], "step"), result.settings["strategy"]
    strategies = result.tables["strategies"]
    reductions = strategies.set_index("strategy")["reduction"]
    detail = (
        f"Exposure is all packages' reach added up. Start with {joined(chosen['id'][:_NAMED])}."
    )
    if strategy != "in-degree":
        detail += (
            " Choosing the packages with the most direct dependents would cut it by "
            f"{reductions['in-degree']:.1%}."
        )
    headline = (
        f"Protecting {counted(len(chosen), 'package')} cuts exposure by {figures['reduction']:.1%}"
    )
    meaning = (
        f"Exposure counts the pairs of packages in which a flaw in one reaches the other within "
        f"{steps}. A protected package (audited, pinned, sandboxed) is taken to neither catch a "
        f"flaw nor pass one on. This list, chosen by {_strategy(strategy)}, takes exposure from "
        f"{figures['exposure']:,} to {figures['exposure_after']:,}."
    )
    if already := len(result.settings["protected"]):
        meaning += f" It comes on top of the {counted(already, 'package')} protected already."
    if figures["optimal"]:
        meaning += " No other choice does better."
    listed = {
        "rank": "rank",
        "id": "package",
        "dependents": "direct dependents",
        "systemicness": "reach",
        "gain": "cuts exposure by %",
        "reduction": "total so far %",
    }
    compared = {"strategy": "chosen by", "first_choices": "first choices", "reduction": "cut %"}
    first = f" (the first {_MOST_PROTECTED})" if len(chosen) > _MOST_PROTECTED else ""
    body: list[Chart | Table] = [
        chart(
            partial(_curve, result.tables["curve"], strategy),
            "How much exposure falls as more packages are protected, for each way to choose them.",
        ),
        table(
            chosen.head(_MOST_PROTECTED),
            listed,
            title=f"The protection list{first}",
            bar="reduction",
            minor=("dependents", "systemicness"),
        ),
        table(
            strategies.assign(strategy=strategies["strategy"].map(_strategy)),
            compared,
            title="Other ways to spend the same budget",
            bar="reduction",
            minor=("first_choices",),
        ),
    ]
    return Chapter(
        "Protection",
        "Which packages to protect",
        [meaning, *body],
        [Finding(headline, detail)],
        notes=[_RANKINGS, *result.notes],
    )


def _strategy(name: str) -> str:
    return _STRATEGIES.get(name, name)


def _curve(curve: pd.DataFrame, strategy: str, width: float) -> Figure:
    wide = width == WIDE
    figure, (panel,) = new_figure(size=(width, 3.6 if wide else 4))
    names = dict.fromkeys([strategy, "search", *_BASELINES])
    for name, colour in zip(names, COLOURS, strict=False):
        points = curve[curve["strategy"] == name]
        panel.plot(
            points["budget"],
            points["reduction"],
            label=_strategy(name),
            color=colour,
            linewidth=3 if name == strategy else 1.3,
            zorder=3 if name == strategy else 2.5,
            clip_on=False,
        )
    panel.set(xlabel="packages protected", xlim=(0, curve["budget"].max()), ylim=(0, None))
    panel.set_ylabel("fall in exposure")
    panel.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    panel.locator_params(axis="x", integer=True)
    panel.grid(axis="y")
    if wide:
        figure.legend(loc="outside right upper")
    else:
        figure.legend(loc="outside lower center", ncols=2, fontsize=8, columnspacing=0.8)
    return figure
