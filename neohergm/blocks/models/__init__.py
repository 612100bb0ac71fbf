"""The block models. A new one is a subclass of ``BlockModel`` and a line of ``BLOCK_MODELS``."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from neohergm.blocks.models.base import BlockModel

BLOCK_MODELS = {
    "free": "neohergm.blocks.models.free:FreeModel",
    "tied": "neohergm.blocks.models.tied:TiedModel",
}
"""Where each model's class is, by the name that users give."""


def model_class(name: str) -> type[BlockModel]:
    """The class of the model with this name."""
    found: type[BlockModel] = resolve_name(BLOCK_MODELS[name])
    return found
