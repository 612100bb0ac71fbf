"""The mean and covariance of the statistics at given coefficients, from two chains in each block.

Blocks are independent, so their means and covariances add up, and they run side by side.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from neohergm.runtime import streams
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.replicates import Scheduler, replicate
from neohergm.simulation.block_chains import BlockChains, ChainState

CHAINS = 2
"""The fewest that can disagree, and they give a single block work for two threads."""
_BATCHES = 32
"""Blocks are dealt into so many jobs for each chain, whatever the threads, so that sums repeat."""
_STREAM = 505

States: TypeAlias = Sequence[Mapping[int, ChainState]]
"""For each chain, where it stands in each block; the blocks with the most links come first."""


class Plan(NamedTuple):
    """One round of sampling. Its ``number`` names its random streams."""

    seed: int
    number: int
    tuned: int
    scans: int


class Moments(NamedTuple):
    """What a round found of p statistics, summed over the blocks."""

    states: States
    totals: Floats  # (chains, scans, p)
    covariance: Floats  # (p, p)
    lowest: Floats  # (p,) The sum of each block's least value.
    highest: Floats

    @property
    def mean(self) -> Floats:
        return np.asarray(self.totals.mean(axis=(0, 1)))


def joined(pieces: Sequence[Moments]) -> Moments:
    """The moments of equally long pieces of the same chains, one after another."""
    scans = pieces[0].totals.shape[1]
    means = np.concatenate([each.totals.mean(axis=1) for each in pieces])
    within = sum(each.covariance for each in pieces) / len(pieces) * (scans - 1) / scans
    return Moments(
        states=pieces[-1].states,
        totals=np.concatenate([each.totals for each in pieces], axis=1),
        covariance=within + np.cov(means, rowvar=False),
        lowest=np.min([each.lowest for each in pieces], axis=0),
        highest=np.max([each.highest for each in pieces], axis=0),
    )


class _Job(NamedTuple):
    plan: Plan
    chain: int
    states: Mapping[int, ChainState]


def sample(
    models: Sequence[BlockChains], states: States, plan: Plan, scheduler: Scheduler
) -> Moments:
    """Go on from ``states``, with a model for each chain or one for all."""
    blocks = list(states[0])
    jobs = [
        _Job(plan, chain, {block: own[block] for block in blocks[batch::_BATCHES]})
        for batch in range(min(_BATCHES, len(blocks)))
        for chain, own in enumerate(states)
    ]
    width = models[0].counter.width
    found = replicate(_run, models, jobs, title="Drawing", scheduler=scheduler)
    by_chain = [found[chain :: len(states)] for chain in range(len(states))]
    ends = [{block: end for each in own for block, end in each.ends.items()} for own in by_chain]
    covariance = np.zeros((width, width))
    for each in found:
        covariance[np.ix_(each.varying, each.varying)] += each.covariance / len(states)
    return Moments(
        states=[{block: own[block] for block in blocks} for own in ends],
        totals=np.array([sum(each.totals for each in own) for own in by_chain]),
        covariance=covariance,
        lowest=np.min([np.sum([each.lowest for each in own], 0) for own in by_chain], axis=0),
        highest=np.max([np.sum([each.highest for each in own], 0) for own in by_chain], axis=0),
    )


class _Batch(NamedTuple):
    """:class:`Moments` of one chain in some blocks, with the covariance of the varying columns."""

    ends: dict[int, ChainState]
    totals: Floats
    varying: Ints
    covariance: Floats
    lowest: Floats
    highest: Floats


def _run(models: Sequence[BlockChains], job: _Job) -> _Batch:
    chains = models[job.chain % len(models)]
    plan, width = job.plan, chains.counter.width
    ends, pieces, totals = {}, [], np.zeros((plan.scans, width))
    lowest, highest = np.zeros((2, width))
    for block, state in job.states.items():
        rng = streams.generator(plan.seed, _STREAM, plan.number, job.chain, block)
        ends[block], values, _ = chains.advance(
            block, state, rng, tuned=plan.tuned, scans=plan.scans
        )
        low, high = values.min(axis=0), values.max(axis=0)
        totals, lowest, highest = totals + values, lowest + low, highest + high
        own = np.flatnonzero(high > low)
        centred = values[:, own] - values[:, own].mean(axis=0)
        pieces.append((own, centred.T @ centred / max(plan.scans - 1, 1)))
    varying = np.flatnonzero(highest > lowest)
    covariance = np.zeros((len(varying), len(varying)))
    for own, piece in pieces:
        places = np.searchsorted(varying, own)
        covariance[np.ix_(places, places)] += piece
    return _Batch(ends, totals, varying, covariance, lowest, highest)
