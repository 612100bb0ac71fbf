"""The settings of ``simulate``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from neohergm.analyses.domains import (
    Domain,
    NamedNumbers,
    Whole,
)
from neohergm.analyses.draw_settings import DrawSettings
from neohergm.analyses.pairs import PAIRS, PairSource, check_pairs
from neohergm.analyses.settings import Option, StoredRuns, attribute_names, setting
from neohergm.errors import NeohergmError

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from neohergm.results.blocks import BlockSource


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(DrawSettings):
    """See :func:`neohergm.simulate`."""

    formula: str | None = setting(
        Option(Domain(), "Draw from these terms and --coefficient, with no fit.", "TEXT"), None
    )
    coefficients: Mapping[str, float] | None = setting(
        Option(
            NamedNumbers(),
            "Set a coefficient, as in twopath=0 or between:edges=-9; repeat for several.",
            "NAME=NUMBER",
            key="coefficient",
        ),
        None,
    )
    blocks_from: BlockSource = setting(
        Option(Domain(), "With --formula: the nodes' blocks.", "ATTRIBUTE"), None
    )
    pairs: PairSource = setting(PAIRS, None)
    draws: int = setting(Option(Whole(), "Networks to draw."), 1)

    def check(self) -> None:
        check_pairs(self.formula, self.pairs)
        if self.fit is not None and (self.formula is not None or self.blocks_from is not None):
            raise NeohergmError(
                "A fit brings its own formula and blocks; give those or a fit, not both."
            )

    def with_stored(self, stored: StoredRuns, *, continuing: bool = False) -> Self:
        return super().with_stored(stored) if self.formula is None else self

    def attributes(self) -> Sequence[str]:
        from neohergm.terms.formula import parse

        if self.formula is None:
            return super().attributes()
        return attribute_names(*parse(self.formula).attributes, self.blocks_from)
