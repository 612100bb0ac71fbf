"""The settings of ``affected``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from neohergm.analyses.domains import Words
from neohergm.analyses.settings import Option, Settings, setting

if TYPE_CHECKING:
    from neohergm.graph.package_names import Ids


@dataclass(frozen=True, kw_only=True)
class AffectedSettings(Settings):
    """See :func:`neohergm.affected`."""

    packages: Ids = setting(Option(Words(), metavar="PACKAGE...", positional=True))

    def needs_links(self) -> bool:
        return False
