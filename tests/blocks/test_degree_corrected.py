"""Degree-corrected blocks, as a fit finds them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neohergm
from neohergm.blocks import START_METHODS, compare_partitions, find_blocks, indexed_graph
from neohergm.errors import NeohergmError, NeohergmWarning
from neohergm.graph.covariates import categorical
from neohergm.graph.network import from_positions, link_positions, with_links
from scripts.planted import Shape, planted
from tests.blocks import cases
from tests.blocks.cases import CLEAR, MURKY, agreement, same_fit
from tests.networks import networks, real_network

HUBS = Shape(1_500, 20_000, 6, 0.6, hubs=True)


def find(network, threads=1, **settings):
    return cases.find(network, threads, degree_corrected=True, **settings)


def with_isolates(network, count):
    """The new nodes come last."""
    return from_positions(range(network.node_count + count), *link_positions(network))


def by_id(partition):
    return partition.nodes.set_index("id")["block"]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("homophily", [(), (1.2, 0.6)])
def test_unequal_blocks_with_hubs_are_found(directed, homophily):
    network = planted(Shape(3_000, 33_000, 12, 0.5, (3, 4), homophily, None, directed, hubs=True))
    partition = find(network, blocks=12)
    assert agreement(partition, network) > 0.85
    assert partition.figures["converged"]
    assert partition.tables["trace"]["lower_bound"].is_monotonic_increasing


def test_the_tied_model_keeps_a_large_community_whole():
    network = planted(Shape(35_000, 400_000, 32, hubs=True))  # A third of this size is easy.
    assert agreement(find(network, blocks=32, block_model="tied"), network) > 0.88


@pytest.mark.parametrize("start", [None, *START_METHODS, "block"])
@pytest.mark.parametrize("block_model", ["free", "tied"])
def test_each_start_and_model_recovers_clear_blocks(start, block_model):
    network = planted(CLEAR)
    assert agreement(find(network, blocks=5, start=start, block_model=block_model), network) > 0.99


def test_the_search_parts_blocks_that_share_a_label_and_joins_halves():
    network = planted(HUBS)
    truth = network.attributes["block"].to_numpy()
    wrong = np.where(truth == 6, 5, np.where((truth == 1) & (np.arange(1_500) % 2 == 0), 6, truth))
    network = replace(network, attributes=network.attributes.assign(wrong=wrong))
    assert agreement(find(network, start="wrong"), network) > 0.9


def test_roles_that_are_no_communities_are_found():
    rng, layers = np.random.default_rng(0), np.arange(600) % 4
    chances = 0.05 * (1 + rng.pareto(2, 600)) * ((layers[:, None] + 1) % 4 == layers)
    links = (rng.random((600, 600)) < chances).nonzero()
    network = from_positions(range(600), *links, pd.DataFrame({"block": layers}))
    assert agreement(find(network), network) > 0.99


def test_homophily_that_cuts_across_the_blocks_is_seen_through():
    network = planted(Shape(2_000, 50_000, 10, 0.3, (4, 4), (1.6, 1.0)))
    assert agreement(find(network, blocks=10), network) > 0.9


def test_many_blocks_are_sought_as_communities():
    network = planted(Shape(6_000, 30_000, 150, 0.75, (200, 900), (2.0, 2.0), directed=False))
    assert agreement(find(network, blocks=150), network) > 0.95


@pytest.mark.parametrize("truth", [1, 3, 7])
def test_the_number_is_chosen_and_hubs_alone_make_no_blocks(truth):
    partition = find(Shape(800, 6_000, truth, 0.75, tail=2.5))
    assert f"ICL chose {truth}:" in partition.notes[0]


def test_nodes_without_links_decide_nothing_and_share_a_further_block():
    core = replace(planted(CLEAR), attributes=pd.DataFrame(index=range(400)))
    alone, padded = find(core, blocks=5), find(with_isolates(core, 900), blocks=5)
    assert "unlinked_block" not in alone.figures
    assert padded.nodes.head(400).equals(alone.nodes)
    assert padded.figures["icl"] == alone.figures["icl"]
    assert set(padded.nodes["block"][400:]) == {padded.figures["unlinked_block"]} == {6}
    assert padded.tables["blocks"]["description"].iloc[-1] == "no links"


@pytest.mark.parametrize("blocks", [None, 5])
def test_numbers_survive_a_changed_network(blocks):
    network, rng = with_isolates(planted(CLEAR), 50), np.random.default_rng(1)
    earlier = by_id(find(network, blocks=5)).map({1: 7, 2: 3, 3: 40, 4: 1, 5: 9, 6: 2})
    (sources, targets), extra = link_positions(network), rng.integers(0, 400, 100)
    changed = with_links(network, np.r_[sources, extra, 400], np.r_[targets, (extra + 7) % 400, 0])
    later = find(changed, blocks=blocks, previous=earlier, seed=1)
    assert later.figures["start"] == "previous"
    assert (later.figures["unlinked_block"], by_id(later)[400]) == (2, earlier[0])
    assert (by_id(later) == earlier).mean() >= 0.99


@pytest.mark.parametrize("joining", [7, 10])
def test_the_further_block_never_becomes_a_found_one(joining):
    network = with_isolates(planted(CLEAR), 10)
    earlier = neohergm.fit(network, blocks=5)
    sources, targets = link_positions(network)
    changed = with_links(network, np.r_[sources, 400 : 400 + joining], np.r_[targets, :joining])
    later = neohergm.fit(changed, start=earlier)
    assert set(by_id(later)[: 400 + joining]) == {1, 2, 3, 4, 5}
    assert later.unlinked_block == (6 if joining < 10 else None)
    assert not any("asked for" in note for note in later.notes)


def test_the_further_block_keeps_its_number_when_its_members_are_others():
    network = with_isolates(planted(CLEAR), 1)
    earlier = neohergm.fit(network, blocks=5)
    sources, targets = link_positions(network)
    stay = ~np.isin(sources, [1, 2, 3]) & ~np.isin(targets, [1, 2, 3])
    changed = with_links(network, np.r_[sources[stay], 400], np.r_[targets[stay], 0])
    later = neohergm.fit(changed, start=earlier)
    assert (later.unlinked_block, later.figures["blocks"]) == (6, 6)


@pytest.mark.parametrize(("blocks", "kept"), [(4, 0.75), (6, 0.85)])
def test_numbers_survive_another_number_of_blocks(blocks, kept):
    earlier = by_id(find(CLEAR, blocks=5)) * 10
    assert (by_id(find(CLEAR, blocks=blocks, previous=earlier)) == earlier).mean() >= kept


def test_earlier_blocks_give_way_to_far_better_ones_and_a_note_says_so():
    network = planted(HUBS)
    later = find(network, blocks=6, previous=pd.Series(np.arange(1_500) % 6 + 1))
    assert agreement(later, network) > 0.9
    assert "new search did better" in later.notes[0]


@pytest.mark.parametrize("block_model", ["free", "tied"])
def test_the_result_does_not_depend_on_the_threads(block_model, monkeypatch):
    monkeypatch.setattr(indexed_graph, "MIN_WORK_FOR_THREADS", 0)
    one, other = (find(MURKY, n, blocks=4, block_model=block_model, restarts=2) for n in (1, 3))
    assert same_fit(one, other)


def test_a_checkpoint_resumes_to_the_same_result_and_suits_no_other_model(tmp_path):
    settings = {"blocks": 6, "checkpoint": tmp_path / "state"}
    with pytest.warns(NeohergmWarning):
        find(MURKY, iterations=2, **settings)
    assert same_fit(find(MURKY, **settings), find(MURKY, blocks=6))
    with pytest.raises(NeohergmError, match="another choice of block model"):
        cases.find(MURKY, **settings)


def test_a_cluster_gives_the_same_blocks():
    distributed, settings = pytest.importorskip("distributed"), {"blocks": [4, 6], "restarts": 2}
    with distributed.Client(
        processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as client:
        assert same_fit(find(MURKY, scheduler=client, **settings), find(MURKY, **settings))


@given(networks().filter(lambda network: network.link_count > 0), st.data())
def test_any_small_network_and_settings_give_a_sound_partition(network, data):
    linked = len(np.unique(link_positions(network)))
    earlier = pd.Series(np.arange(network.node_count) % 3, network.ids)
    settings = {
        "blocks": data.draw(st.none() | st.integers(1, linked)),
        "block_model": data.draw(st.sampled_from(["free", "tied"])),
        "start": data.draw(st.sampled_from([None, "colour", *START_METHODS])),
        "previous": earlier if data.draw(st.booleans()) else None,
    }
    covariates = [categorical(network, "shape")] * data.draw(st.integers(0, 2))
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", NeohergmWarning)
        partition = find_blocks(
            network, covariates, degree_corrected=True, iterations=5, **settings
        )
    assert np.bincount(partition.labels).min() > 0
    assert len(set(partition.numbers)) == len(partition.numbers)
    assert partition.nodes["block_probability"].between(0, 1 + 1e-12).all()
    assert np.isfinite([partition.figures["lower_bound"], partition.figures["icl"]]).all()


def test_what_cannot_be_done_gets_one_sentence():
    with pytest.raises(NeohergmError, match="use update='cavi' or degree_corrected=False"):
        find(CLEAR, blocks=5, update="mm")
    with pytest.raises(NeohergmError, match=r"than nodes with links \(400\)"):
        find(with_isolates(planted(CLEAR), 50), blocks=401)


@pytest.mark.parametrize(
    ("formula", "asked", "corrected"),
    [(None, None, True), ("edges", None, False), ("edges", True, True), (None, False, False)],
)
def test_the_formula_decides_unless_the_setting_does(formula, asked, corrected):
    fit = neohergm.fit(with_isolates(planted(CLEAR), 5), formula, blocks=5, degree_corrected=asked)
    assert fit.settings["degree_corrected"] is corrected
    assert fit.unlinked_block == (6 if corrected else None)


@pytest.mark.parametrize(("directed", "terms"), [(True, "sender + receiver"), (False, "sociality")])
def test_a_note_says_what_to_add_only_where_degrees_are_uneven(directed, terms):
    def advised(shape):
        fit = neohergm.fit(planted(replace(shape, directed=directed)), "edges", blocks=5)
        return any(f"add {terms} to the formula" in note for note in fit.notes)

    assert advised(HUBS)
    assert not advised(CLEAR)


def test_the_states_are_found_among_legislators(real_data):
    network = real_network(real_data / "state_twitter")
    assert agreement(find(network, blocks=50), network, "state") >= 0.95


def test_debian_s_languages_are_blocks_that_say_so():
    debian = neohergm.debian()
    covariates = [categorical(debian, "architecture")]  # It goes with the languages.
    languages = ["perl", "python", "rust", "golang", "java", "javascript", "gnu-r"]
    sections = debian.attributes["section"].where(lambda each: each.isin(languages))
    scores, complete = [], 0
    for seed in range(5):  # About one search in six puts two languages in one block.
        partition = find_blocks(debian, covariates, blocks=32, degree_corrected=True, seed=seed)
        scores.append(compare_partitions(partition.labels, sections)["adjusted_rand"])
        described = " ".join(partition.tables["blocks"]["description"])
        complete += all(f"section {language};" in described for language in languages)
    assert np.median(scores) > 0.79 and complete >= 4
