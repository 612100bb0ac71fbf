"""Models on bare nodes, and their exact distributions."""

import numpy as np
import pandas as pd

from neohergm.graph.network import from_positions
from neohergm.terms.formula import parse
from tests.payoffs import oracle

NOTHING = np.zeros(0, int)


def nodes_only(attributes, directed):
    return from_positions(range(len(attributes)), NOTHING, NOTHING, attributes, directed=directed)


def names_of(formula, network):
    return [name for call in parse(formula).calls for t in call.build(network) for name in t.names]


def exact_distribution(formula, values, network):
    pairs = oracle.all_pairs(network.node_count, network.directed)
    bits = (np.arange(1 << len(pairs))[:, None] >> np.arange(len(pairs))) & 1
    graphs = np.zeros((len(bits), network.node_count, network.node_count))
    graphs[:, *np.transpose(pairs)] = bits
    if not network.directed:
        graphs += graphs.transpose(0, 2, 1)
    statistics = oracle.statistics(parse(formula).calls, network, graphs)
    weights = np.exp(statistics @ values)
    return pairs, weights / weights.sum(), np.hstack([statistics, bits])


def given(formula, network, values):
    return dict(zip(names_of(formula, network), values, strict=True))


def bare(size, directed=True, **attributes):
    return nodes_only(pd.DataFrame(attributes, index=range(size)), directed)
