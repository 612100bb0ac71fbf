"""The settings of ``gof``."""

from __future__ import annotations

from dataclasses import dataclass

from neohergm.analyses.domains import (
    Whole,
)
from neohergm.analyses.draw_settings import DrawSettings
from neohergm.analyses.settings import Option, setting


@dataclass(frozen=True, kw_only=True)
class GofSettings(DrawSettings):
    """See :func:`neohergm.gof`."""

    draws: int = setting(Option(Whole(least=2), "Networks to draw."), 50)
    sources: int = setting(
        Option(Whole(), "On a larger graph, measure distances from a sample of this many nodes."),
        512,
    )
