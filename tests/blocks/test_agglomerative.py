"""The agglomerative search and its two objectives, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import xlogy

import neohergm
from neohergm.blocks import find_blocks, indexed_graph
from neohergm.blocks.initialisation import agglomerative, communities, roles
from neohergm.blocks.initialisation import objective as objectives
from neohergm.blocks.initialisation.communities import CommunityObjective
from neohergm.blocks.initialisation.merge_split import (
    agglomerate,
    bisect_blocks,
    bisect_by_direction,
)
from neohergm.blocks.initialisation.objective import weighted_graph
from neohergm.blocks.initialisation.resize import without_gaps
from neohergm.blocks.initialisation.roles import RoleObjective
from neohergm.graph.covariates import categorical
from scripts.planted import Shape, dependency_like, planted
from tests.blocks.cases import agreement, find, same_fit
from tests.blocks.test_poisson import linked_networks, linked_part
from tests.networks import random_network, real_network


def objective_and_labels(kind, network, count, seed=0):
    network, arrays = linked_part(network, ["colour"])
    labels = np.random.default_rng(seed).integers(0, count, network.node_count)
    return kind(weighted_graph(arrays, np.array([3.0, 1.0]))), without_gaps(labels)


@given(linked_networks, st.integers(2, 5))
def test_the_gain_of_each_merge_of_roles_is_the_change_in_the_objective(network, count):
    objective, labels = objective_and_labels(RoleObjective, network, count)
    for first, second, gain in zip(*objective.merge_gains(objective.counts(labels)), strict=True):
        joined = without_gaps(np.where(labels == second, first, labels))
        assert gain == pytest.approx(objective.gain(joined) - objective.gain(labels), abs=1e-8)


@pytest.mark.parametrize("directed", [True, False])
def test_roles_gain_the_likelihood_of_karrer_and_newman(directed):
    network, arrays = linked_part(random_network(0, 30, 0.2, directed))
    labels = np.arange(network.node_count) % 3
    members = np.eye(3)[labels]
    flows = members.T @ network.adjacency.toarray() @ members
    fit = xlogy(flows, flows * flows.sum() / np.outer(flows.sum(1), flows.sum(0))).sum()
    expected = fit / arrays.pairs_per_link + np.log(members.mean(0))[labels].sum()
    assert RoleObjective(weighted_graph(arrays, np.ones(1))).gain(labels) == pytest.approx(expected)


def test_communities_gain_the_most_that_any_scales_and_rates_can():
    network, arrays = linked_part(random_network(0, 30, 0.1, True))
    objective = CommunityObjective(weighted_graph(arrays, np.ones(1)))
    labels = agglomerate(objective, np.arange(network.node_count), 3, np.random.default_rng(0))
    flows = objective.graph.block_counts(labels).links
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
    moved = objective.move_nodes(labels, 2)
    assert objective.gain(moved) >= objective.gain(labels) - 1e-8
    assert set(moved) == set(labels)


@given(linked_networks, st.sampled_from([RoleObjective, CommunityObjective]), st.data())
def test_splitting_and_merging_fill_exactly_the_blocks_asked_for(network, kind, data):
    objective, labels = objective_and_labels(kind, network, 3)
    count, rng = data.draw(st.integers(1, len(labels))), np.random.default_rng(0)
    for bisect in (bisect_blocks, bisect_by_direction):
        halves = bisect(objective.graph, labels, rng)
        assert halves.max() + 1 == np.minimum(np.bincount(labels), 2).sum()
    found = objective.move_groups(agglomerate(objective, labels, count, rng), rng)
    assert set(found) == set(range(count))


@given(linked_networks, st.integers(1, 5))
def test_block_counts_equal_sums_over_the_weighted_links(network, count):
    objective, labels = objective_and_labels(CommunityObjective, network, count)
    network, graph = linked_part(network, ["colour"])
    agree = (graph.codes == graph.codes.T) & (graph.codes >= 0)
    members = np.eye(labels.max() + 1)[labels]
    expected = members.T @ (network.adjacency.toarray() * np.where(agree, 1, 3)) @ members
    np.testing.assert_array_equal(objective.graph.block_counts(labels).links, expected)
    with pytest.MonkeyPatch.context() as patch:
        for limit in (0, 512):
            patch.setattr(communities, "_MAX_DENSE_BLOCKS", limit)
            links, volumes, _ = objective.counts(labels)
            np.testing.assert_array_equal(links.toarray(), expected + expected.T)
            np.testing.assert_array_equal(volumes, [expected.sum(1), expected.sum(0)])


@given(linked_networks, st.integers(2, 5))
def test_merges_without_degree_correction_gain_the_plain_likelihood(network, count):
    corrected, labels = objective_and_labels(RoleObjective, network, count)
    objective = RoleObjective(corrected.graph, degree_corrected=False)

    def likelihood(labels):
        links, _, sizes = objective.counts(without_gaps(labels))
        of_links = xlogy(links, links / np.outer(sizes, sizes)).sum() / objective.graph.unit
        return of_links + xlogy(sizes, sizes).sum()

    for first, second, gain in zip(*objective.merge_gains(objective.counts(labels)), strict=True):
        merged = np.where(labels == second, first, labels)
        assert gain == pytest.approx(likelihood(merged) - likelihood(labels), abs=1e-8)


@given(linked_networks, st.integers(2, 5), st.integers(0, 100))
def test_a_hub_takes_the_best_of_all_blocks(network, count, seed):
    objective, labels = objective_and_labels(RoleObjective, network, count, seed)
    expected = labels.copy()
    for node in np.argsort(-objective.graph.degrees, kind="stable")[
        : roles._HUBS_PER_BLOCK * (labels.max() + 1)
    ]:
        if (expected == expected[node]).sum() > 1:
            best = objective.gain(expected)
            for block in range(labels.max() + 1):
                trial = np.where(np.arange(len(labels)) == node, block, expected)
                if (gain := objective.gain(trial)) > best + 1e-6:
                    expected, best = trial, gain
    assert objective.move_nodes(labels, 0).tolist() == expected.tolist()


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("count", [5, 70])
def test_the_linearised_proposals_name_the_best_other_block(directed, count, monkeypatch):
    monkeypatch.setattr(roles, "_SLACK", 1e9)
    network, graph = linked_part(random_network(0, 150, 0.1, directed))
    objective, labels = RoleObjective(weighted_graph(graph)), np.arange(150) % count
    links, volumes, sizes = objective.counts(labels)
    tables = roles._Tables(np.hstack([links, links.T]), volumes, sizes, roles._lookup())
    found = objective._proposals(tables, labels.astype(np.uint16), np.arange(150, dtype=np.uint32))
    linked, members, empty = network.adjacency.toarray(), np.eye(count)[labels], roles._PSEUDOCOUNT
    logs, log_volumes = np.log(links + empty), np.log(volumes + count * empty)
    scores = linked @ members @ logs.T + linked.T @ members @ logs
    scores -= np.outer(linked.sum(1), log_volumes[0]) + np.outer(linked.sum(0), log_volumes[1])
    scores += graph.pairs_per_link * np.log(sizes + empty) - 1e9 * members
    np.testing.assert_allclose(scores[np.arange(150), found], scores.max(axis=1), atol=1e-3)


@given(st.integers(0, 1000), st.integers(0, 1000), st.floats(1e-6, 10))
def test_a_block_s_term_is_the_same_in_the_kernel_and_in_numpy(out, into, kappa):
    expected = communities._block_terms(np.array([out]), np.array([into]), kappa)[0]
    assert communities._block_term(out, into, kappa) == pytest.approx(expected, abs=1e-6)


def test_the_search_for_roles_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(roles, "ENTRIES_PER_TASK", 1_000)
    monkeypatch.setattr(objectives, "ENTRIES_PER_TASK", 100)
    network = dependency_like(2_000, 8_000)
    assert same_fit(*(find(network, n, blocks=6, degree_corrected=True) for n in (1, 3)))


def test_clear_cut_communities_of_a_large_network_need_no_split_merge_cycles(monkeypatch):
    monkeypatch.setattr(indexed_graph, "MIN_WORK_FOR_THREADS", 0)
    monkeypatch.setattr(agglomerative, "split_merge_cycles", None)
    network = planted(Shape(2_000, 40_000, 8, 0.6))
    assert agreement(find(network, blocks=8, degree_corrected=True), network) > 0.99


@pytest.mark.parametrize("blocks", [4, 8])
def test_no_seed_ends_far_below_the_others_on_the_political_blogs(real_data, blocks):
    network = real_network(real_data / "polblogs")
    fits = [find(network, blocks=blocks, degree_corrected=True, seed=seed) for seed in range(6)]
    random = find(network, blocks=blocks, degree_corrected=True, start="random")
    icls = [fit.figures["icl"] for fit in fits]
    assert min(icls) > max(*icls, random.figures["icl"]) - 200


@pytest.mark.parametrize(("homophily", "inside", "seeds"), [((0.7,), 0.6, 1), ((1.6, 1.0), 0.3, 2)])
def test_a_large_network_gets_weighted_links_only_if_needed(monkeypatch, homophily, inside, seeds):
    monkeypatch.setattr(indexed_graph, "MIN_WORK_FOR_THREADS", 0)
    monkeypatch.setattr(agglomerative, "MAX_LINKS_SIDE_BY_SIDE", 0)
    made = []
    monkeypatch.setattr(
        agglomerative, "weighted_graph", lambda *args: made.append(1) or weighted_graph(*args)
    )
    network = planted(Shape(2_000, 50_000, 10, inside, (4, 4), homophily))
    assert agreement(find(network, blocks=10, degree_corrected=True), network) > 0.9
    assert len(made) == seeds


def test_a_weighting_that_is_far_behind_is_not_refined(monkeypatch):
    debian, refined, agglomerate_each = neohergm.debian(), [], agglomerative._agglomerate_each

    def counting(model, objective, seeds, *others, **options):
        refined.append(len(seeds))
        return agglomerate_each(model, objective, seeds, *others, **options)

    monkeypatch.setattr(agglomerative, "_agglomerate_each", counting)
    for name in ("architecture", "section"):  # Cancelling the first hides the languages.
        find_blocks(debian, [categorical(debian, name)], blocks=32, degree_corrected=True)
    assert refined == [1, 2]
