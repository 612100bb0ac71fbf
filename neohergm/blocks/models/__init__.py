"""The block models. A new one is a subclass of ``BlockModel`` and a line of ``BLOCK_MODELS``."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from neohergm.errors import NeohergmError, argument

if TYPE_CHECKING:
    from neohergm.blocks.models.base import BlockModel

BLOCK_MODELS = {
    "free": (f"{__name__}.free:FreeModel", f"{__name__}.corrected_free:CorrectedFreeModel"),
    "tied": (f"{__name__}.tied:TiedModel", f"{__name__}.corrected_tied:CorrectedTiedModel"),
}
"""By the name that users give: where a model's class is, and any degree-corrected version's."""


def model_class(name: str, degree_corrected: bool = False) -> type[BlockModel]:
    """The class of the model with this name."""
    for place in BLOCK_MODELS[name]:
        found: type[BlockModel] = resolve_name(place)
        if found.degree_corrected == degree_corrected:
            return found
    other = argument("degree_corrected", not degree_corrected)
    raise NeohergmError(f"The {name} model has no such version; use {other}.")
