"""Step 1: the hidden blocks, by variational EM."""

from neohergm.blocks.compare import compare_partitions
from neohergm.blocks.finding import BLOCK_MODELS, find_blocks
from neohergm.blocks.partition import Partition, given_blocks
from neohergm.blocks.starts import START_METHODS
from neohergm.blocks.summary import block_sections, block_size_plot, convergence_plot

__all__ = [
    "BLOCK_MODELS",
    "START_METHODS",
    "Partition",
    "block_sections",
    "block_size_plot",
    "compare_partitions",
    "convergence_plot",
    "find_blocks",
    "given_blocks",
]
