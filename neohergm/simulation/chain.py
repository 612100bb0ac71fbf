"""Metropolis-Hastings within one block, with tie/no-tie proposals.

Half the proposals remove a link picked at random and half add a pair: any pair, or one that agrees
on a strongly homophilous covariate, since chance would seldom hit on those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.streams import next_below, next_uniform
from neohergm.simulation.change_statistics import (
    Dependence,
    degree_change,
    return_change,
    triad_change,
)
from neohergm.simulation.link_set import LinkSet, find, relist, vacate
from neohergm.simulation.pair_odds import PairOdds, Whole, pair_odds

SETTLED, DRIFTING, FULL = 0, 1, 2
_PATIENCE = 30
"""How many times its usual length a chain may run while its links keep drifting: enough for a slow
start, and yet a hopeless model fails in minutes."""


class BlockModel(NamedTuple):
    """The model on the n nodes of one block."""

    independent: PairOdds
    dependent: Dependence
    peers: Ints  # (n, strong covariates, 3)


@bare_kernel
def run_chain(
    links: LinkSet, model: BlockModel, start: Ints, sweeps: int, state: np.uint64
) -> tuple[int, int, int]:
    """Run from the links ``start``; return the outcome, the links and the proposals made.

    ``peers[i, c]`` holds where i's group on covariate c begins, how many others it has, and the
    i-th node in order of group. The chain runs until it has made ``sweeps`` proposals for each
    link and the count has stopped drifting, and then half as long again, so that where it ends
    does not depend on what it has just done. It stops at once if it runs out of room.
    """
    table, ends, order, degrees = links.table, links.ends, links.order, links.degrees
    size, inward = links.size, links.inward
    independent, dependent, peers = model
    row, triadic = np.int64(0), dependent.triadic[0]
    ways = peers.shape[1] + 1
    pick = (1.0 if inward else 2.0) / (ways * size)
    any_other = 1 / (size - 1)
    returned = math.exp(min(return_change(dependent, 0), 700.0))
    least = max(size, min(4 * size * size, 500))
    source: Whole
    target: Whole
    count = earlier = 0
    done, checkpoint, outcome = -len(start), sweeps * least, -1
    while True:
        if done == checkpoint:
            if outcome >= 0:
                return outcome, count, done
            if done >= sweeps * count and abs(count - earlier) <= 2 + 2 * math.sqrt(count):
                outcome = SETTLED
            elif done >= _PATIENCE * sweeps * max(count, least):
                outcome = DRIFTING
            earlier, checkpoint = count, done + done // 2
        done += 1
        state, move = next_below(state, 2 * ways)
        adding = move < ways or done <= 0
        place = count
        if done <= 0:
            source, target = np.int64(start[-done, 0]), np.int64(start[-done, 1])
        elif adding:
            state, source = next_below(state, size)
            if move == 0:
                state, target = next_below(state, size - 1)
                target += target >= source
            else:
                first, others = peers[source, move - 1, 0], peers[source, move - 1, 1]
                state, offset = next_below(state, others)
                target = np.int64(peers[first + offset, move - 1, 2])
                if target == source:
                    target = np.int64(peers[first + others, move - 1, 2])
                if others == 0:
                    continue
            if not inward:
                source, target = min(source, target), max(source, target)
        elif count:
            state, place = next_below(state, count)
            half = 2 * order[np.uint32(place)]
            source, target = np.int64(ends[np.uint32(half)]), np.int64(ends[np.uint32(half + 1)])
        else:
            continue

        linked = 0 if adding else 1
        odds = pair_odds(independent, source, target)
        odds += degree_change(links, dependent, 0, source, target, linked)
        if triadic:
            if adding and table[find(links, source, target)]:
                continue
            odds += triad_change(links, dependent, row, source, target, linked, np.int64(0))[0]
        proposal = any_other
        for way in range(ways - 1):
            if peers[source, way, 0] == peers[target, way, 0]:
                proposal += 1 / peers[source, way, 1]
        # Adding is accepted with chance weight / balance, and removing with balance / weight:
        # either way, the pair ends up linked if its weight passes the bar.
        balance = proposal * pick * (count + 1 - linked)
        state, uniform = next_uniform(state)
        bar = balance * uniform if adding else balance / uniform
        weight = math.exp(odds)
        stays = weight > bar
        # The table is the slow part, so the returning link is looked up only if it would decide.
        if stays != (weight * returned > bar):
            stays ^= table[find(links, target, source)] != 0
        if done > 0 and stays != adding:
            continue
        slot = find(links, source, target)
        if adding and table[slot]:
            continue

        if adding and count == len(order):
            return FULL, count, done
        link, step = order[place], 1 - 2 * linked
        if triadic:
            if dependent.recount:
                shared = triad_change(links, dependent, row, source, target, linked, step)[1]
                links.partners[link] = shared
            relist(links, source, 2 * link, adding)
            relist(links, inward + target, 2 * link + 1, adding)
        count += step
        degrees[source] += step
        degrees[inward + target] += step
        if adding:
            ends[2 * link], ends[2 * link + 1] = source, target
            table[slot] = link + 1
        else:
            order[place], order[count] = order[count], link
            vacate(links, slot)
