"""The E steps. A new one is an ``Update`` in a file of its own, and a line of ``UPDATES``."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from neohergm.blocks.updates.base import Update

UPDATES = {
    "cavi": "neohergm.blocks.updates.cavi:CoordinateAscent",
    "mm": "neohergm.blocks.updates.mm:MinoriseMaximise",
}
"""Where each update's class is, by the name that users give."""


def update_named(name: str) -> Update:
    """The update with this name."""
    found: Update = resolve_name(UPDATES[name])()
    return found
