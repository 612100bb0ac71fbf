"""Step 1: the hidden blocks, by variational EM.

The names below are imported on first use, so that the lists of models, updates and starts can be
read without loading NumPy or numba.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from neohergm.blocks.models import BLOCK_MODELS
from neohergm.blocks.starts import START_METHODS

if TYPE_CHECKING:
    from neohergm.blocks.estimation import find_blocks
    from neohergm.blocks.partitions.compare import compare_partitions
    from neohergm.blocks.partitions.partition import Partition, given_blocks

__all__ = [
    "BLOCK_MODELS",
    "START_METHODS",
    "Partition",
    "compare_partitions",
    "find_blocks",
    "given_blocks",
]

_HOMES = {
    "find_blocks": "estimation",
    "compare_partitions": "partitions.compare",
    "Partition": "partitions.partition",
    "given_blocks": "partitions.partition",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
