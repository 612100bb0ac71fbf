"""The limit on what a load may remove."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Self

from neohergm.errors import NeohergmError


@dataclass(frozen=True)
class RemovalLimit:
    """At most a share of the nodes and of the links, or at most so many of each."""

    text: str = ""
    percent: float = math.inf
    count: float = math.inf

    @classmethod
    def of(cls, given: str | float | None) -> Self:
        """From ``"20%"``, ``0.2`` or ``500``; None sets no limit."""
        if given is None:
            return cls()
        text = str(given).strip()
        if re.fullmatch(r"[0-9]+", text):
            return cls(text, count=int(text))
        if share := re.fullmatch(r"([0-9]*\.?[0-9]+) ?(%?)", text):
            percent = float(share[1]) * (1 if share[2] else 100)
            if percent <= 100:
                return cls(f"{percent:g}%", percent=round(percent, 9))
        raise NeohergmError(
            f"max_removed must be a share such as 20%, or a number of nodes, not {given!r}."
        )

    def allows(self, removed: int, stored: int) -> bool:
        """Whether so many of those stored may go."""
        return removed <= self.count and (not removed or 100 * removed <= self.percent * stored)
