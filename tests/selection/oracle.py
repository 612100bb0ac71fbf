"""The dyad model written out pair by pair, and networks drawn from it."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from neohergm.graph.network import from_positions


def link_statistics(network, features, nodal="value"):
    """Each term's statistic of the link i -> j, as an n x n matrix."""
    size = network.node_count
    statistics = {"edges": np.ones((size, size))}
    for name in features:
        column = network.attributes[name]
        known = column.notna().to_numpy()
        if pd.api.types.is_float_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)
            similarity = np.nan_to_num(np.exp(-(np.subtract.outer(values, values) ** 2)))
            values = values if nodal == "value" else np.abs(values)
            effects = {name: np.where(known, values, np.nanmean(values))}
        else:
            values = column.to_numpy(object, na_value=None)
            similarity = np.equal.outer(values, values) & np.outer(known, known)
            counts = column.value_counts().sort_index()
            filled = np.where(known, values, counts.idxmax())
            if pd.api.types.is_numeric_dtype(column):
                effects = {name: filled.astype(float)}
            else:
                others = counts.index.drop(counts.idxmax())
                effects = {f"{name}.{level}": (filled == level) * 1.0 for level in others}
        statistics[f"homophily.{name}"] = similarity * 1.0
        for label, values in effects.items():
            source = np.tile(values[:, None], size)
            if network.directed:
                statistics[f"out.{label}"], statistics[f"in.{label}"] = source, source.T
            else:
                statistics[f"node.{label}"] = source + source.T
    return statistics


class Oracle:
    """The statistics of each state of each pair, and the likelihood that follows from them."""

    def __init__(self, network, features, terms, pairs=None, nodal="value"):
        statistics = link_statistics(network, features, nodal)
        upper = np.triu(np.ones_like(statistics["edges"], bool), 1)
        first, second = np.nonzero(upper if pairs is None else upper & pairs)
        self.first, self.second = first, second
        self.states = np.zeros((len(first), 4 if network.directed else 2, len(terms)))
        for place, term in enumerate(terms):
            if term == "mutual":
                self.states[:, 3, place] = 1
                continue
            forward, backward = statistics[term][first, second], statistics[term][second, first]
            self.states[:, 1, place] = forward
            if network.directed:
                self.states[:, 2, place], self.states[:, 3, place] = backward, forward + backward
        linked = network.adjacency.toarray()
        self.seen = linked[first, second] + 2 * (linked[second, first] & network.directed)

    def evaluate(self, coefficients):
        """The log-likelihood, the score and the information."""
        likelihood, scores, information = self._by_pair(coefficients)
        return likelihood, scores.sum(axis=0), information

    def sandwich(self, coefficients, kept):
        """The inverse information of the kept terms, and their covariance clustered by node."""
        _, scores, information = self._by_pair(coefficients)
        scores, inverse = scores[:, kept], np.linalg.inv(information[np.ix_(kept, kept)])
        nodes = np.zeros((self.second.max() + 1, scores.shape[1]))
        np.add.at(nodes, self.first, scores)
        np.add.at(nodes, self.second, scores)
        return inverse, inverse @ (nodes.T @ nodes - scores.T @ scores) @ inverse

    def _by_pair(self, coefficients):
        never = np.isinf(coefficients)
        weights = self.states @ np.where(never, 0, coefficients)
        weights[self.states[:, :, never].any(axis=2)] = -np.inf
        weights -= logsumexp(weights, axis=1, keepdims=True)
        chances = np.exp(weights)
        centred = self.states - np.einsum("ps,pst->pt", chances, self.states)[:, None]
        rows = np.arange(len(self.seen))
        information = np.einsum("ps,pst,psu->tu", chances, centred, centred)
        return weights[rows, self.seen].sum(), centred[rows, self.seen], information


def drawn(seed, size=60, directed=True, missing=0.0, density=-2.5, reciprocity=1.5, spread=0.0):
    """Links that follow ``colour`` and ``weight``, but not ``flag``; ``spread`` makes hubs."""
    rng = np.random.default_rng(seed)
    colour, weight = rng.choice(["red", "green", "blue"], size), rng.normal(size=size)
    odds = density + 1.5 * np.equal.outer(colour, colour) + 0.7 * weight
    if spread:
        odds = odds + np.add.outer(*rng.normal(0, spread, (2, size)))
    first, second = np.triu_indices(size, 1)
    forward, backward = odds[first, second], odds[second, first]
    if directed:
        states = [0 * forward, forward, backward, forward + backward + reciprocity]
    else:
        states = [0 * forward, forward + 0.7 * weight[first]]
    state = (np.array(states) + rng.gumbel(size=np.shape(states))).argmax(axis=0)
    sources = np.concatenate([first[state % 2 == 1], second[state >= 2]])
    targets = np.concatenate([second[state % 2 == 1], first[state >= 2]])
    table = pd.DataFrame({"colour": colour, "weight": weight, "flag": rng.random(size) < 0.8})
    table = table.convert_dtypes().mask(rng.random(table.shape) < missing)
    return from_positions(range(size), sources, targets, table, directed=directed)
