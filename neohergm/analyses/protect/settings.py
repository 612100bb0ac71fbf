"""The settings of ``protect``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from neohergm.analyses.domains import (
    Domain,
    Whole,
    Words,
)
from neohergm.analyses.options import PROTECTED, STEPS
from neohergm.analyses.settings import Option, Settings, setting
from neohergm.errors import NeohergmError, check_choice

if TYPE_CHECKING:
    from neohergm.graph.package_names import Ids


@dataclass(frozen=True, kw_only=True)
class ProtectSettings(Settings):
    """See :func:`neohergm.protect`."""

    budget: int = setting(Option(Whole(), "How many packages can be protected."), 10)
    steps: int = setting(STEPS, 5)
    strategy: str = setting(
        Option(
            Domain(),
            "Whose choice is the answer: search, hybrid, hybrid-paper, betweenness, "
            "expected-fatality, expected-fatality-paper, in-degree, systemicness or random.",
            "NAME",
        ),
        "search",
    )
    protected: Ids = setting(PROTECTED, ())
    exclude: Ids = setting(
        Option(Words(), "A package that cannot be protected; repeat for several.", "ID"), ()
    )

    def check(self) -> None:
        from neohergm.contagion.protection.gains import MOST_STEPS
        from neohergm.contagion.protection.strategies import STRATEGIES

        check_choice("strategy", self.strategy, STRATEGIES)
        if self.steps > MOST_STEPS:
            raise NeohergmError(f"protect follows at most {MOST_STEPS} steps, not {self.steps:,}.")
