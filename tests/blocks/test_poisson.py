"""The degree-corrected models and their search against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from scipy.special import softmax, xlogy

from neohergm.blocks import layout
from neohergm.blocks.layout import lay_out
from neohergm.blocks.membership import from_labels
from neohergm.blocks.models import poisson
from neohergm.blocks.models.corrected_free import CorrectedFreeModel
from neohergm.blocks.models.corrected_tied import CorrectedTiedModel
from neohergm.blocks.models.probabilities import label_probabilities
from neohergm.blocks.search.communities import CommunityObjective
from neohergm.blocks.search.merge_split import agglomerated, bisected, without_gaps
from neohergm.blocks.search.objective import weighted_links
from neohergm.blocks.search.roles import RoleObjective
from neohergm.blocks.unlinked import has_links, restricted
from neohergm.blocks.updates import cavi
from neohergm.graph.covariates import categorical
from neohergm.runtime.parallel import use_threads
from tests.blocks.oracle import dense, random_membership
from tests.networks import networks, random_network

MODELS = [CorrectedFreeModel, CorrectedTiedModel]
linked_networks = networks(most=16).filter(lambda network: network.link_count > 0)


def laid_out(network, names=()):
    covariates = [categorical(network, name) for name in names]
    network, covariates = restricted(network, covariates, has_links(network))
    return network, lay_out(network, covariates)


@st.composite
def problems(draw, block_counts=(1, 2, 3, 5, 70)):
    """At 70 blocks, groups of up to four nodes are summed member by member."""
    names = draw(st.lists(st.sampled_from(["colour", "shape", "weight"]), max_size=3))
    network, arrays = laid_out(draw(linked_networks), names)
    model = draw(st.sampled_from(MODELS))(arrays, draw(st.sampled_from(block_counts)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return network, model, random_membership(rng, network.node_count, model.block_count)


class Pairs:
    """A state with every pair of nodes written out."""

    def __init__(self, network, model, state):
        (self.effects, self.homophily, self.centres), codes = state.parameters, model.layout.codes
        self.model, self.cells, self.linked = model, state.rates, network.adjacency.toarray()
        self.weights = dense(state.membership, model.block_count)
        self.agree = (codes[:, None] == codes) & (codes >= 0)
        self.others = ~np.eye(len(codes), dtype=bool)

    @property
    def rates(self):
        same = np.eye(self.model.block_count, dtype=int)
        return self.cells if self.model.finds_roles else self.cells[0, same]

    @property
    def masses(self):
        factors = np.exp(self.agree @ self.homophily)
        return np.outer(self.effects[0], self.effects[-1]) * factors * self.others

    def bound(self):
        weights, ratios = self.weights, self.cells / self.centres[self.model.within]
        pairs = xlogy(self.linked, self.masses) + self.linked * (
            weights @ np.log(self.rates) @ weights.T
        )
        pairs -= self.masses * (weights @ self.rates @ weights.T)
        total = pairs.sum() + poisson.PRIOR_LINKS * (np.log(ratios) - ratios + 1).sum()
        total /= self.model.layout.times_counted
        total -= np.sum(self.homophily**2) / (2 * poisson.HOMOPHILY_SPREAD**2)
        return total + np.sum(xlogy(weights, weights.mean(axis=0)) - xlogy(weights, weights))

    def scores(self):
        logs, weights = np.log(self.rates), self.weights
        scores = self.linked @ weights @ logs.T - self.masses @ weights @ self.rates.T
        if self.model.layout.directed:
            scores += self.linked.T @ weights @ logs - self.masses.T @ weights @ self.rates
        return scores


@given(problems())
def test_the_bound_and_the_probabilities_equal_brute_force(problem):
    network, model, membership = problem
    state, labels = model.maximise(membership), membership.labels()
    pairs = Pairs(network, model, state)
    assert state.bound == pytest.approx(pairs.bound(), abs=1e-6)
    expected = softmax(pairs.scores() + state.log_shares, axis=1)[np.arange(len(labels)), labels]
    np.testing.assert_allclose(label_probabilities(model, state, labels), expected, atol=1e-6)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("kind", MODELS)
def test_the_m_step_ends_where_no_parameter_can_raise_the_bound(kind, directed):
    network, arrays = laid_out(random_network(3, 20, 0.35, directed), ["colour", "shape"])
    model, membership = kind(arrays, 3), random_membership(np.random.default_rng(0), 20, 3)
    state = model.maximise(membership)
    for _ in range(300):
        state = model.maximise(membership, state)
    pairs = Pairs(network, model, state)
    for values in (pairs.effects, pairs.homophily, pairs.cells):
        for place, step in itertools.product(np.ndindex(values.shape), (0.99, 1.01)):
            values[place] *= step
            assert pairs.bound() <= state.bound + 1e-6
            values[place] /= step


@given(problems())
def test_a_sweep_is_coordinate_ascent_with_the_group_sums_kept_current(problem):
    network, model, membership = problem
    state = model.maximise(membership)
    pairs, swept = Pairs(network, model, state), cavi._sweep_in_turn(model, state)
    for node, row in enumerate(dense(swept, model.block_count)):
        best = softmax(pairs.scores()[node] + state.log_shares)
        assert np.abs(row - best).max() < 0.03 + np.sort(best)[:-8].sum()
        pairs.weights[node] = row


@given(problems(block_counts=(2, 3, 5, 70, 130)), st.booleans(), st.integers(1, 3))
def test_an_iteration_never_lowers_the_bound(problem, batched, threads):
    _, model, membership = problem
    with pytest.MonkeyPatch.context() as patch, use_threads(threads):
        patch.setattr(layout, "LEAST_WORK_FOR_THREADS", 0 if batched else 10**9)
        state = model.maximise(membership)
        for _ in range(4):
            before, state = state.bound, cavi.cavi_step(model, state)
            assert state.bound >= before - 1e-7


def test_the_evidence_of_cells_equals_the_integral_over_their_rates():
    links, masses = np.array([0.0, 3.0, 9.0]), np.array([2.0, 4.0, 1.5])
    rate = links.sum() / masses.sum()

    def likelihood(value, cell):
        return value ** links[cell] * np.exp(-value * masses[cell])

    def integral(weight, cell):
        prior = stats.gamma(weight, scale=rate / weight)
        return integrate.quad(lambda share: likelihood(prior.ppf(share), cell), 0, 1)[0]

    options = [np.prod([integral(w, cell) for cell in range(3)]) for w in poisson._ICL_PRIOR_LINKS]
    options.append(np.prod([likelihood(rate, cell) for cell in range(3)]))
    expected = np.log(np.mean(options)) - np.log1p(links.sum()) / 2
    assert poisson._evidence(links, masses, False) == pytest.approx(expected, abs=1e-4)


def objective_and_labels(kind, network, count, seed=0):
    network, arrays = laid_out(network, ["colour"])
    labels = np.random.default_rng(seed).integers(0, count, network.node_count)
    return kind(weighted_links(arrays, np.array([3.0, 1.0]))), without_gaps(labels)


@given(linked_networks, st.integers(2, 5))
def test_the_gain_of_each_merge_of_roles_is_the_change_in_the_objective(network, count):
    objective, labels = objective_and_labels(RoleObjective, network, count)
    for first, second, gain in zip(*objective.merge_gains(objective.flows(labels)), strict=True):
        joined = without_gaps(np.where(labels == second, first, labels))
        assert gain == pytest.approx(objective.gain(joined) - objective.gain(labels), abs=1e-8)


@pytest.mark.parametrize("directed", [True, False])
def test_roles_gain_the_likelihood_of_karrer_and_newman(directed):
    network, arrays = laid_out(random_network(0, 30, 0.2, directed))
    labels = np.arange(network.node_count) % 3
    members = np.eye(3)[labels]
    flows = members.T @ network.adjacency.toarray() @ members
    fit = xlogy(flows, flows * flows.sum() / np.outer(flows.sum(1), flows.sum(0))).sum()
    expected = fit / arrays.times_counted + np.log(members.mean(0))[labels].sum()
    assert RoleObjective(weighted_links(arrays, np.ones(1))).gain(labels) == pytest.approx(expected)


def test_communities_gain_the_most_that_any_scales_and_rates_can():
    network, arrays = laid_out(random_network(0, 30, 0.1, True))
    objective = CommunityObjective(weighted_links(arrays, np.ones(1)))
    labels = agglomerated(objective, np.arange(network.node_count), 3, np.random.default_rng(0))
    flows = objective.flows(labels).links.toarray()
    null = np.outer(flows.sum(1), flows.sum(0)) / flows.sum()

    def loss(logs):
        factors = logs[:3, None] + logs[3:6] + logs[6] * np.eye(3)
        return np.sum(null * np.exp(factors) - flows * factors) - flows.sum()

    best = -optimize.minimize(loss, np.zeros(7)).fun
    assert best > 0.1
    of_labels = np.log(np.bincount(labels) / len(labels))[labels].sum()
    assert objective.gain(labels) == pytest.approx(best + of_labels, abs=1e-4)


@given(linked_networks, st.integers(1, 5), st.integers(0, 100))
def test_moving_nodes_among_roles_never_lowers_the_objective(network, count, seed):
    objective, labels = objective_and_labels(RoleObjective, network, count, seed)
    moved = objective.moved(labels, 2)
    assert objective.gain(moved) >= objective.gain(labels) - 1e-8
    assert set(moved) == set(labels)


@given(linked_networks, st.sampled_from([RoleObjective, CommunityObjective]), st.data())
def test_splitting_and_merging_fill_exactly_the_blocks_asked_for(network, kind, data):
    objective, labels = objective_and_labels(kind, network, 3)
    count, rng = data.draw(st.integers(1, len(labels))), np.random.default_rng(0)
    halves = bisected(objective.ties, labels, rng)
    assert halves.max() + 1 == np.minimum(np.bincount(labels), 2).sum()
    found = objective.regrouped(agglomerated(objective, labels, count, rng), rng)
    assert set(found) == set(range(count))


def test_icl_charges_for_blocks_that_are_not_there():
    _, arrays = laid_out(random_network(0, 60, 0.2, True))
    for kind in MODELS:
        one, labels = kind(arrays, 1), np.arange(60) % 2
        assert one.icl(0 * labels) > replace(one, block_count=2).icl(labels) + 30
        assert one.icl(0 * labels) < one.maximise(from_labels(0 * labels)).bound
