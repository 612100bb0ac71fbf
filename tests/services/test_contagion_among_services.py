"""No measure names a service by a chain that it does not have."""

import io
from dataclasses import replace
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import neohergm
from neohergm.contagion import reach, small_graph
from neohergm.graph.search import breadth_first, closure
from neohergm.services.chains import dependent_counts, direct_routes
from tests.services.cases import chain, four_services, projects, read_projects, url


def distances_to(package, made, protected=()):
    """Each package's shortest chain to this one within any one service."""
    found = {}
    for graph in (each.graph() for each in made):
        graph.remove_nodes_from(protected)
        if package in graph:
            for node, length in nx.shortest_path_length(graph, target=package).items():
                found[node] = min(length, found.get(node, length))
    return found


@given(projects(), st.integers(1, 4), st.booleans())
def test_a_certain_outbreak_infects_just_those_with_a_chain_of_their_own(made, steps, protecting):
    network = read_projects(made)
    protected = [url("p1")] if protecting and url("p1") in network.ids else []
    result = neohergm.outbreak(
        network, "p0", transmission=1, steps=steps, runs=2, protected=protected
    )
    distances = distances_to(url("p0"), made, protected)
    infected = result.nodes.query("infection_probability > 0")["id"]
    assert set(infected) == {node for node, length in distances.items() if length <= steps}
    assert result.beyond == sum(length > steps for length in distances.values())
    assert result.reachable == len(infected) - 1
    for row in result.worst_hit.itertuples():
        assert row.distance == distances[row.id]
        assert any(nx.is_path(each.graph(), row.chain.split(" -> ")) for each in made)


def pair_distances(network, made, protected=()):
    """A table of each dependent's shortest chain to each package, within any one service."""
    rows = [
        (dependent, package, length)
        for package in network.ids
        for dependent, length in distances_to(package, made, protected).items()
        if length
    ]
    return pd.DataFrame(rows, columns=["dependent", "package", "length"])


@pytest.mark.parametrize("compiled", [False, True])
@settings(max_examples=30)
@given(projects(), st.integers(1, 4))
def test_systemicness_counts_just_the_chains_that_one_service_has(compiled, made, steps):
    network = read_projects(made)
    weights = pd.Series(np.arange(network.node_count) + 1.0, network.ids)
    network = replace(network, attributes=network.attributes.assign(w=weights.to_numpy()))
    with (
        mock.patch.object(small_graph, "MAX_LINKS", 0 if compiled else 10**6),
        mock.patch.object(reach, "_MIN_NODES_TO_REORDER", 0 if steps % 2 else 10**6),
    ):
        nodes = neohergm.systemicness(network, steps=steps, weight="w").nodes
    pairs = pair_distances(network, made)
    pairs["weight"] = pairs["dependent"].map(weights)

    def totals(most, by="package", of=None):
        groups = pairs[pairs["length"] <= most].groupby(by)
        sums = groups[of].sum() if of else groups.size()
        return sums.reindex(network.ids, fill_value=0).tolist()

    for step in range(1, steps + 1):
        assert nodes[f"systemicness_{step}"].tolist() == totals(step)
    assert nodes["systemicness"].tolist() == totals(steps)
    assert nodes["systemicness_unlimited"].tolist() == totals(np.inf)
    assert nodes["upstream_count"].tolist() == totals(steps, by="dependent")
    assert nodes["weighted_systemicness"].tolist() == totals(steps, of="weight")
    assert nodes["weighted_systemicness_unlimited"].tolist() == totals(np.inf, of="weight")


@settings(max_examples=25)
@given(projects(), st.integers(1, 4), st.booleans())
def test_protect_measures_exposure_by_those_chains_too(made, steps, protecting):
    network = read_projects(made)
    protected = [url("p1")] if protecting and url("p1") in network.ids else []

    def exposure(without):
        return (pair_distances(network, made, without)["length"] <= steps).sum()

    assume(exposure(protected))
    result = neohergm.protect(network, budget=2, steps=steps, protected=protected)
    chosen = result.chosen["id"].tolist()
    assert result.figures["exposure_unprotected"] == exposure([])
    assert result.exposure == exposure(protected)
    assert result.exposure_after == exposure(protected + chosen)
    assert result.chosen["reduction"][0] == 1 - exposure(protected + chosen[:1]) / result.exposure
    if len(made) > 1:
        assert result.optimal == (result.exposure_after == 0)
        assert any("The choice is approximate" in note for note in result.notes)


@given(projects())
def test_services_and_dependents_are_counted_exactly(made):
    network = read_projects(made)
    counts = neohergm.systemicness(network).nodes["services"]
    assert counts.tolist() == [sum(node in each.graph() for each in made) for node in network.ids]
    assert dependent_counts(network, np.arange(network.node_count)).tolist() == [
        len(distances_to(node, made)) - 1 for node in network.ids
    ]


@given(projects(), st.sampled_from([1, 3, 256]))
def test_the_kernel_for_many_searches_finds_what_scipy_does(made, searches_per_task):
    network = read_projects(made)
    nodes, entries = np.arange(network.node_count)[::-1], np.arange(len(network.services.nodes))

    def found():
        return dependent_counts(network, nodes).tolist(), direct_routes(network.services, entries)

    expected = found()
    with (
        mock.patch.object(breadth_first, "MAX_PAIRS_WITHOUT_KERNEL", -1),
        mock.patch.object(closure, "_SEARCHES_PER_TASK", searches_per_task),
    ):
        assert found() == expected
        assert not len(dependent_counts(network, nodes[:0]))


def test_links_from_a_table_lead_into_any_service():
    table = io.StringIO(
        f"source,target\nsite,{url('a')}\nkiosk,{url('b')}\nmall,site\n{url('till')},libc\n"
    )
    made = [chain("a", "cart", "coin"), chain("b", "cart", "till")]
    network = read_projects(made, table)
    result = neohergm.outbreak(network, "libc", transmission=1)
    assert set(result.worst_hit["id"]) == {url("till"), url("cart"), url("b"), "kiosk"}
    result = neohergm.outbreak(network, "coin", transmission=1)
    assert set(result.worst_hit["id"]) == {url("cart"), url("a"), "site", "mall"}
    counts = neohergm.systemicness(network).nodes.set_index("id")["systemicness"]
    assert counts[["libc", url("coin")]].tolist() == [4, 4]


def test_merged_measures_say_so_and_what_lies_beyond():
    network = four_services()
    for result in (
        neohergm.systemicness(network, steps=1),
        neohergm.protect(network, steps=1),
        neohergm.outbreak(network, "coin", steps=1),
    ):
        summary = " ".join(result.summary().split())
        assert "merged graph of 4 services" in summary
        wordings = "2 more pairs", "out 2 pairs", "2 more packages"
        assert any(words in summary for words in wordings)
    assert "merged" not in neohergm.systemicness(read_projects([chain("a", "b")])).summary()


def test_protect_proposes_no_root():
    network = read_projects([chain("a", "x"), chain("b", "y")])
    for strategy in "search", "random", "in-degree":
        chosen = neohergm.protect(network, budget=4, strategy=strategy).chosen["id"]
        assert set(chosen) == {url("x"), url("y")}
