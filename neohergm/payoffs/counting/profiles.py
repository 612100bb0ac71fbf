"""Nodes that are alike in their classes and in every match, taken together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.graph.equivalence import equivalence_classes
from neohergm.graph.joint_groups import joint_groups
from neohergm.payoffs.counting.node_classes import NodeClasses
from neohergm.runtime.arrays import Ints
from neohergm.runtime.hashing import numbered_together


class Profiles(NamedTuple):
    """Each of q profiles stands for its nodes in the sums over pairs that are far apart."""

    of: Ints  # (n,), each node's.
    examples: Ints  # (q,), a node of each.
    classes: NodeClasses  # With a row for each profile.
    group: Ints  # (2^m, q), as in ``ClassHistograms``.


def profiles_of(nodes: NodeClasses) -> Profiles:
    """The profiles of nodes that have these classes and codes."""
    columns, group = joint_groups(nodes.codes, nodes.block)
    singly = group[1 << np.arange(nodes.codes.shape[1])].T  # Lone codes are all alike.
    alike = numbered_together(singly)[0][columns]
    of, examples = numbered_together(nodes.source_class, nodes.target_class, alike)
    classes = NodeClasses(
        nodes.source_class[examples],
        nodes.target_class[examples],
        nodes.block[examples],
        nodes.first_class,
        nodes.codes[examples],
        np.bincount(of).astype(np.int32),
    )
    return Profiles(of, examples, classes, np.ascontiguousarray(group[:, columns[examples]]))


def alike_at_both_ends(profiles: Profiles) -> Profiles:
    """The profiles in classes that tell apart all that differ as sources or as targets."""
    nodes = profiles.classes
    both = equivalence_classes([nodes.source_class, nodes.target_class], len(nodes.block))
    first_class = np.zeros_like(nodes.first_class)
    np.maximum.at(first_class, nodes.block + 1, both + 1)
    classes = nodes._replace(source_class=both, target_class=both, first_class=first_class)
    return profiles._replace(classes=classes)
