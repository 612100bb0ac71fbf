"""Node effects and block pairs against a logistic regression with a column for each."""

import itertools
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import neohergm
from neohergm.errors import NeohergmError
from neohergm.graph.network import from_positions
from neohergm.payoffs import dyad_counts, traversal
from neohergm.payoffs.estimation import estimate_payoffs
from neohergm.payoffs.fixed_effects import design, errors
from neohergm.payoffs.pseudolikelihood import fit_part
from neohergm.runtime.parallel import use_threads
from neohergm.runtime.unique_rows import unique_column_rows
from neohergm.terms.bound_formula import build_model
from neohergm.terms.formula import parse
from neohergm.terms.part_graph import split_links
from tests.networks import random_network
from tests.payoffs import oracle
from tests.payoffs.dense_effects import DenseFit, with_hubs

pytestmark = pytest.mark.filterwarnings("ignore::neohergm.NeohergmWarning")
BOTH = {True: "sender + receiver", False: "sociality"}


def estimate(network, formula, labels, **options):
    numbers = np.arange(labels.max() + 1) + 1
    return estimate_payoffs(network, parse(formula), labels, numbers, **options)


def log_odds_of(payoffs, dense, part):
    """Each pair's log odds, from nothing but what the fit reports."""
    rows = payoffs.estimates.query("part == @part")
    values = dict(zip(rows["term"], rows["estimate"].fillna(0), strict=True))
    for row in payoffs.tables.get("stand_ins", pd.DataFrame()).itertuples():
        values[row.term] = row.value if row.part == part else values.get(row.term)
    odds = dense.terms @ np.array([values[name] for name in dense.names], float)
    stand_ins = payoffs.tables.get("finite_effects", pd.DataFrame(columns=["effect"]))
    for column, effects in payoffs.node_columns.items():
        if column.endswith(part):
            effects = effects.copy()
            for row in stand_ins[stand_ins["effect"] == column].itertuples():
                effects[row.id] = row.value
            odds += 0 if column.startswith("receiver") else effects[dense.sources]
            odds += 0 if column.startswith("sender") else effects[dense.targets]
    if "block_pairs" in payoffs.tables:
        rates = {(a - 1, b - 1): rate for a, b, rate in payoffs.tables["block_pairs"].to_numpy()}
        odds += [rates.get(pair, -np.inf) for pair in dense.block_pairs]
    return odds


def assert_equals_dense(network, terms, effects, labels, block_pairs=False):
    formula = " + ".join([*terms, *filter(None, [effects])])
    payoffs = estimate(network, formula, labels, errors="hessian", block_pairs=block_pairs)
    for part in payoffs.tables["parts"].itertuples():
        dense = DenseFit(network, formula, labels, part.part == "between", block_pairs)
        rows = payoffs.estimates.query("part == @part.part")
        finite = np.isfinite(rows["estimate"].to_numpy())
        assert (rows["note"].str.match("$|biased") == finite).all()
        np.testing.assert_array_equal(finite, dense.estimable)
        np.testing.assert_allclose(rows["estimate"][finite], dense.estimates[finite], 1e-6, 1e-6)
        np.testing.assert_allclose(rows["std_error"][finite], dense.errors[finite], 1e-5, 1e-6)
        probabilities = 0.5 + np.tanh(log_odds_of(payoffs, dense, part.part) / 2) / 2
        np.testing.assert_allclose(probabilities, dense.probabilities, atol=1e-5)
        assert part.pseudo_loglik == pytest.approx(dense.log_likelihood, abs=1e-6)
        assert (part.pairs, part.links) == (len(dense.links), dense.links.sum())
    return payoffs


@pytest.mark.parametrize(
    ("directed", "effects", "block_pairs"),
    [
        *itertools.product([True], ["sender + receiver", "sender", "receiver"], [False, True]),
        *[(False, "sociality", False), (False, "sociality", True)],
        *[(True, "", True), (False, "", True)],
    ],
)
def test_both_parts_equal_a_plain_regression(directed, effects, block_pairs):
    network, labels = with_hubs(1, 34, directed), np.repeat([0, 1, 2, 3], [18, 9, 6, 1])
    terms = ["edges", "nodematch(colour)", "nodematch(shape, diff=TRUE)", "absdiff(weight)"]
    terms += ["mutual", "ttriple", "nodeicov(weight)"] if directed else ["triangle"]

    payoffs = assert_equals_dense(network, terms, effects, labels, block_pairs)

    assert np.isfinite(payoffs.estimates["estimate"]).sum() >= 7
    assert payoffs.estimates.query("term == 'edges'")["note"].str.startswith("absorbed").all()


@pytest.mark.parametrize(
    ("directed", "term"), [(way, term) for way, terms in oracle.TERMS.items() for term in terms]
)
def test_each_term_is_fitted_exactly_or_absorbed(directed, term):
    assert_equals_dense(with_hubs(2, 18, directed), [term], BOTH[directed], np.arange(18) // 15)


# In the later seeds the log odds run off to several hundred, past where odds overflow.
@pytest.mark.parametrize("seed", [*range(25), 45, 87, 183, 249, 317])
def test_tiny_networks_full_of_separation(seed):
    rng = np.random.default_rng(seed)
    directed, size = bool(rng.integers(2)), int(rng.integers(2, 15))
    density = rng.choice([0.1, 0.3, 0.6, 0.9])
    network = random_network(seed, size, density, directed, rng.choice([0, 0.2]))
    known = ["nodematch(colour)", "nodematch(shape)", "triangle", "absdiff(weight)"]
    terms = rng.permutation(known + ["mutual"] * directed)[: rng.integers(3)].tolist()
    effects = str(rng.choice([BOTH[directed]] * 3 + ["receiver" * directed, ""]))
    block_pairs = not effects or rng.random() < 0.3
    labels = np.arange(size) % min(size, int(rng.integers(1, 4)))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The node effects did not converge")
        warnings.simplefilter("error", RuntimeWarning)
        assert_equals_dense(network, ["edges", *terms], effects, labels, block_pairs)


@pytest.mark.parametrize("directed", [True, False])
def test_the_answer_is_the_same_however_the_work_is_cut(directed):
    with (
        mock.patch.object(dyad_counts, "_WALKS_PER_ROW", 0),
        mock.patch.object(traversal, "MIN_HUB_WALKS", 9),
        mock.patch.multiple(design, CHUNK_ROWS=30, MAX_LISTED_DYADS=0),
        mock.patch.object(design, "_JOIN_BATCH", 3),
    ):
        terms = ["nodematch(colour)", "triangle", "gwesp(0.5, TRUE)"]
        assert_equals_dense(with_hubs(3, 28, directed), terms, BOTH[directed], np.arange(28) % 2)


@pytest.mark.parametrize("in_classes", [[], [0], [1], [1, 0]], ids=str)
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("block_pairs", [False, True])
def test_a_match_may_split_the_classes_or_be_inverted(in_classes, directed, block_pairs):
    def split(support, nodes, levels):
        ends = nodes.source_class, nodes.target_class
        classes = [unique_column_rows(each, nodes.codes[:, in_classes])[0] for each in ends]
        return np.stack(classes), in_classes

    network = random_network(3, size=30, density=0.25, directed=directed, missing=0.2)
    terms = ["nodematch(colour)", "nodematch(shape)", "triangle"]
    with mock.patch.object(design, "split_classes", split):
        assert_equals_dense(network, terms, BOTH[directed], np.arange(30) % 2, block_pairs)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("block_pairs", [False, True])
@mock.patch.object(errors, "_NOTABLE_BIAS", np.inf)
def test_errors_by_node_and_by_block_have_the_effects_projected_out(directed, block_pairs):
    network, labels = with_hubs(4, 39, directed), np.arange(39) % 3
    formula = f"{BOTH[directed]} + nodematch(colour) + absdiff(weight) + triangle"
    formula += " + mutual" * directed

    by_node, by_block = (
        estimate(network, formula, labels, errors=kind, block_pairs=block_pairs).estimates
        for kind in ("nodes", "sandwich")
    )

    above = 0
    for part in ("between", "within"):
        dense = DenseFit(network, formula, labels, part == "between", block_pairs)
        variances = np.diag(dense.by_node())
        above += (variances > dense.errors**2).sum()
        if part == "within":  # Only there do links depend on each other.
            variances = np.maximum(variances, np.diag(dense.by_node(shared=2)))
        expected = np.sqrt(np.maximum(variances, dense.errors**2))
        np.testing.assert_allclose(by_node.query("part == @part")["std_error"], expected, 1e-5)
    assert above  # Else the floor at the inverse Hessian would hide the sandwich.
    influences = pd.DataFrame(dense.influences).groupby(labels[dense.sources]).sum()
    expected = np.sqrt((influences**2).sum() * 3 / 2)
    np.testing.assert_allclose(by_block.query("part == 'within'")["std_error"], expected, 1e-5)


def test_in_a_large_part_the_links_stand_for_the_unlinked_pairs():
    network, labels = with_hubs(5, 300, True), np.zeros(300, np.int32)
    model = build_model(parse("sender + receiver + nodematch(colour) + mutual").calls, network)

    def products(most):
        with mock.patch.object(design, "MAX_LISTED_DYADS", most):
            _, projection = fit_part(model, split_links(network, labels)[0], labels)
        return np.diag(errors.node_sums(projection).dyad_products)

    np.testing.assert_allclose(products(0), products(10**6), 0.01)


@pytest.mark.parametrize(
    ("directed", "effects", "block_pairs"),
    [
        *itertools.product([True], ["sender + receiver", "sender", "receiver"], [False, True]),
        *[(False, "sociality", False), (False, "sociality", True), (True, "", True)],
    ],
)
def test_nodes_that_share_a_level_give_the_fit_of_a_level_each(directed, effects, block_pairs):
    network, labels = with_hubs(7, 60, directed), np.arange(60) // 35
    terms = ["edges", "nodematch(colour)"]
    formula, own_levels = " + ".join([*terms, *filter(None, [effects])]), design.node_levels
    found = []

    def levels(support, nodes, *, self_loops):
        found.append(own_levels(support, nodes, self_loops=self_loops))
        return found[-1]

    with mock.patch.multiple(design, MAX_LISTED_DYADS=0, node_levels=levels):
        assert_equals_dense(network, terms, effects, labels, block_pairs)
        shared = estimate(network, formula, labels, block_pairs=block_pairs).estimates
    assert max(each.multiplicity.max() for each in found) > 1
    with mock.patch.multiple(
        design,
        MAX_LISTED_DYADS=0,
        node_levels=lambda support, _, self_loops: own_levels(support, None, self_loops=self_loops),
        list_links=lambda *arguments: design.list_near_dyads(*arguments, None),
    ):
        apart = estimate(network, formula, labels, block_pairs=block_pairs).estimates
    pd.testing.assert_frame_equal(shared, apart, rtol=1e-5)


def test_terms_on_degrees_get_a_note_and_no_number():
    network = with_hubs(6, 40, True)
    absorbed = (
        "edges + twopath + istar(2) + gwodegree(1, TRUE) + nodefactor(colour) + nodecov(weight)"
    )

    fit = neohergm.fit(network, f"{absorbed} + sender + receiver + mutual", blocks=1)

    plain = neohergm.fit(network, "sender + receiver + mutual", blocks=1)
    *rest, mutual = fit.estimates.itertuples()
    assert {row.note for row in rest} == {"absorbed by the node effects"}
    assert np.isnan([row.estimate for row in rest]).all()
    assert mutual.estimate == plain.estimates["estimate"][0]
    assert fit.pseudo_aic == plain.pseudo_aic == pytest.approx(2 * 80 - 2 * fit.pseudo_loglik)
    assert fit.payoffs.empty
    papers = neohergm.fit(network, "edges", blocks=1)
    table = neohergm.compare_fits([fit, papers], format="markdown")
    assert "| twopath | absorbed |  |" in table
    assert "| Effects | sender, receiver |  |" in table


def test_a_term_that_never_has_a_link_or_always_is_separated():
    network = random_network(7, size=30, density=0.5)
    shapes = network.attributes["shape"].to_numpy(int)
    linked = network.adjacency.toarray() & (shapes[:, None] == shapes)
    network = from_positions(range(30), *(linked & ~linked.T).nonzero(), network.attributes)
    terms = ["nodematch(shape)", "mutual", "nodematch(colour)"]

    payoffs = assert_equals_dense(network, terms, BOTH[True], np.zeros(30, int))

    assert payoffs.estimates["estimate"].tolist()[:2] == [np.inf, -np.inf]


@pytest.mark.parametrize("directed", [True, False])
def test_with_no_formula_each_node_gets_its_effects(directed, tmp_path):
    network = with_hubs(8, 40, directed)
    lonely = pd.DataFrame({"team": ["a"] * 20 + ["b"] * 20 + ["a", "c"]})
    links = network.adjacency.nonzero()
    network = from_positions(range(42), *links, lonely, directed=directed)

    fit = neohergm.fit(network, blocks_from="team", block_pairs=True)

    assert fit.formula == f"edges + {BOTH[directed]}"
    columns = [
        f"{name}_{part}" for part in ("within", "between") for name in fit.formula.split(" + ")[1:]
    ]
    assert fit.nodes.columns.tolist()[3:] == [*columns, "block_stability"]
    assert fit.estimates["term"].tolist() == ["edges", "edges"]
    assert (fit.nodes.loc[40, columns] == -np.inf).all()
    assert np.isnan(fit.nodes.loc[41, columns[0]])
    assert len(fit.block_pairs) == 3 + directed
    assert fit.estimates["note"].str.startswith("absorbed by the node effects").all()
    fit.save(tmp_path)
    opened = neohergm.load_result(tmp_path)
    np.testing.assert_allclose(opened.nodes[columns], fit.nodes[columns])
    assert opened.summary() == fit.summary()


def test_results_do_not_depend_on_the_threads():
    network, results = with_hubs(9, 80, True), []
    for threads in (1, 3):
        with use_threads(threads):
            formula = "sender + receiver + nodematch(colour, diff=TRUE) + mutual"
            results.append(estimate(network, formula, np.arange(80) % 2).estimates)
    pd.testing.assert_frame_equal(*results, check_exact=True)


def test_what_is_too_large_or_unsuited_is_refused_in_a_sentence(monkeypatch):
    network = with_hubs(0, 30, True)
    with pytest.raises(NeohergmError, match=r"use 'sender \+ receiver' instead"):
        neohergm.fit(network, "sociality", blocks=1)
    with pytest.raises(NeohergmError, match="use 'sociality' instead"):
        neohergm.fit(replace(network, directed=False), "sender", blocks=1)
    monkeypatch.setattr(design, "MAX_RECTANGLES", 100)
    with pytest.raises(NeohergmError, match="with bins="):
        neohergm.fit(network, "sender + absdiff(weight)", blocks=1)
    monkeypatch.setattr(design, "MAX_NEAR_DYADS", 100)
    with pytest.raises(NeohergmError, match="share a neighbour"):
        neohergm.fit(network, "sender + gwesp(1, TRUE)", blocks=1)


def test_the_names_of_the_blocks_change_no_error():
    network, labels = with_hubs(3, 36, True), np.arange(36) % 3
    formula = "sender + receiver + mutual + ttriple"
    one, other = (estimate(network, formula, each).estimates for each in (labels, 2 - labels))
    assert one["note"].str.contains("biased").any()
    pd.testing.assert_frame_equal(one, other, rtol=1e-5)
