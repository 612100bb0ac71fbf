"""The answer of ``systemicness``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neohergm.analyses.contagion_wording import block_section, headed
from neohergm.contagion.reach.bounded import MOST_STEPS_LISTED
from neohergm.errors import counted
from neohergm.presentation.text import Section
from neohergm.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SystemicnessResult(Result):
    """Each package's reach in ``nodes``; the tables are ``top``, ``steps`` and ``by_block``.

    >>> import neohergm
    >>> result = neohergm.systemicness([("app", "lib"), ("lib", "libc")])
    >>> result.tables["top"]["id"].tolist(), result.figures["exposure"]
    (['libc', 'lib', 'app'], 3)
    """

    kind = "systemicness"

    def _sections(self) -> list[Section]:
        steps, weight = counted(self.settings["steps"], "step"), self.settings["weight"]
        text = (
            f"A vulnerability in one of these {self.node_count:,} packages reaches "
            f"{self.figures['mean_systemicness']:,.1f} others within {steps} on average, and "
            f"{self.figures['max_systemicness']:,} at worst. "
            f"{self.figures['no_dependents_share']:.0%} of the packages have no dependents."
        )
        top = {
            "id": "package",
            "systemicness_1": "direct dependents",
            "systemicness": f"within {steps}",
            "systemicness_share": "of all others %",
            "weighted_systemicness_share": f"of all {weight} %",
            "systemicness_unlimited": "at any distance",
            "upstream_count": "upstream",
        }
        title = "The most systemic packages" + (f", by the {weight} they reach" if weight else "")
        blocks = {
            "exposure_share": "of all reach %",
            "mean_systemicness": "mean reach",
            "most_systemic": "most systemic",
            "max_systemicness": "its reach",
        }
        return [
            Section("Systemicness", text),
            Section(title, table=headed(self.tables["top"], top)),
            *block_section("Reach by block", self.tables.get("by_block"), blocks),
        ]

    def plot_reach(self) -> Figure:
        """The reach of the most systemic packages, step by step."""
        from neohergm.presentation.plotting import COLOURS, literal, new_figure

        figure, (panel,) = new_figure()
        steps = list(range(1, min(self.settings["steps"], MOST_STEPS_LISTED) + 1))
        top = self.tables["top"].head(len(COLOURS))
        lines = panel.plot(steps, top[[f"systemicness_{step}" for step in steps]].T, marker=".")
        panel.set(xlabel="steps", ylabel="packages reached", ylim=(0, None))
        panel.locator_params(axis="x", integer=True)
        names = headed(top, {"id": "id"})["id"]
        figure.legend(lines, map(literal, names), loc="outside right upper", frameon=False)
        return figure
