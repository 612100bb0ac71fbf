"""What a block model offers: an M step, scores for the E step, ICL, and its limits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.membership import Membership
from neohergm.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from neohergm.blocks.models.scores import Scoring

MOST_CELLS = 50_000_000
"""The most entries in a table of rates: 400 MB, and an iteration holds several such tables."""
_MOST_BLOCKS_SCORED = 128
"""Up to here, adding whole rows of scores in vector registers is as quick as picking from them."""
_TINY = 1e-300
"""The share of an empty block, so that its logarithm is finite."""


@dataclass(frozen=True, eq=False)
class State:
    """A membership, the parameters that suit it, and the lower bound that they reach.

    Attributes:
        log_shares: The logarithm of each block's share of the nodes (η).
    """

    membership: Membership
    log_shares: Floats
    bound: float

    def arrays(self) -> dict[str, Floats]:
        """The parameters that do not follow from the membership, which a checkpoint keeps."""
        return {}


@dataclass(frozen=True, eq=False)
class BlockModel(ABC):
    """A model of one network with a given number of blocks.

    Attributes:
        finds_roles: Whether blocks can differ in more than holding their own links.
        degree_corrected: Whether each node has effects of its own. Such a model is fitted to the
            nodes with links.
    """

    finds_roles: ClassVar[bool]
    degree_corrected: ClassVar[bool] = False

    layout: Layout
    block_count: int

    @abstractmethod
    def maximise(self, membership: Membership, earlier: State | None = None) -> State:
        """The M step. One that has no closed form goes on from the ``earlier`` parameters."""

    @abstractmethod
    def scoring(self, state: State, *, complete: bool = False) -> Scoring:
        """The tables that nodes are scored from. ``complete`` keeps what all blocks share."""

    @abstractmethod
    def icl(self, labels: Ints) -> float:
        """The log probability of the links and these labels, with the rates integrated out."""

    @abstractmethod
    def communities(self) -> BlockModel:
        """The model of the same family with one rate within blocks and one between."""

    @classmethod
    def most_blocks(cls, layout: Layout) -> int:
        """The most blocks that this model has memory for."""
        return layout.node_count

    def restored(self, membership: Membership, arrays: Mapping[str, Floats]) -> State:
        """The state whose membership and :meth:`State.arrays` these are."""
        return self.maximise(membership)

    def loosened(self) -> Self:
        """The model with enough shrinkage for a misplaced node to move."""
        return self

    def trend(self, earlier: State, later: State) -> Floats | None:
        """How the parameters moved between two states, if the model can go on from there."""
        return None

    def ahead(self, state: State, trend: Floats) -> State:
        """The state with its parameters further along a :meth:`trend`."""
        return state

    @property
    def shortlists(self) -> bool:
        """Whether the blocks are so many that a node weighs only its own and its neighbours'."""
        return self.block_count > _MOST_BLOCKS_SCORED

    @property
    def largest_small_group(self) -> int:
        """Groups up to this size are summed member by member, so memory is not groups × blocks."""
        return max(2, self.block_count // 16)

    @cached_property
    def group_rows(self) -> Ints:
        """Each large group's row in the tables of group sums; -1 for a small group."""
        large = np.diff(self.layout.groups.offsets) > self.largest_small_group
        large[0] = True
        return np.where(large, np.cumsum(large) - 1, -1).astype(np.int32)

    @cached_property
    def subset_rows(self) -> Ints:
        """Where each subset's rows begin in those tables, and where the last one's end."""
        before = np.concatenate([[0], np.cumsum(self.group_rows >= 0)])
        rows: Ints = before[self.layout.groups.firsts]
        return rows


def log_shares_of(sizes: Floats, node_count: int) -> Floats:
    """The logarithm of each block's share of the nodes."""
    return np.log(np.maximum(sizes / node_count, _TINY))


def label_evidence(sizes: Floats | Ints) -> float:
    """The log probability of labels that fill blocks of these sizes, given uniform shares."""
    from scipy.special import gammaln

    sizes = sizes[sizes > 0]
    return float(gammaln(len(sizes)) + gammaln(sizes + 1).sum() - gammaln(sizes.sum() + len(sizes)))
