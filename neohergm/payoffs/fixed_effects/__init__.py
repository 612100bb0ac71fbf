"""Logistic regression with fixed effects: one for each node, or a rate for each pair of blocks.

The log odds of i → j are a_i + b_j + o_k, where k is the dyad's type: its change statistics and its
pair of blocks. That is a model with three factors, whose *levels* are stacked in one vector: the
sources, the targets, and the types. A fit needs only sums over the dyads of each level, and the
effects are absorbed, never columns of a matrix. Nodes that must have equal estimates share a level.

Read ``estimation`` first, then ``support``, ``design``, ``dyad_sums`` (with ``odds``,
``rectangle_sums`` and ``corrections``), ``newton`` and ``errors``.
"""
