"""Step 1: the hidden blocks, by variational EM."""

from neohergm.blocks.compare import compare_partitions
from neohergm.blocks.finding import BLOCK_MODELS, find_blocks
from neohergm.blocks.partition import Partition, given_blocks
from neohergm.blocks.starts import START_METHODS

__all__ = [
    "BLOCK_MODELS",
    "START_METHODS",
    "Partition",
    "compare_partitions",
    "find_blocks",
    "given_blocks",
]
