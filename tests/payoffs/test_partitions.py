"""Standard errors that include the search for blocks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import neohergm
from neohergm.blocks import find_blocks
from neohergm.blocks.compare import block_stability
from neohergm.graph.network import link_positions, with_links
from neohergm.terms.formula import matched_covariates, parse
from tests.payoffs.roles import EFFECTS, with_roles

pytestmark = pytest.mark.filterwarnings("ignore::neohergm.NeohergmWarning")
WEAK = with_roles(0, contrast=0.25)


@pytest.fixture(scope="module")
def weak():
    return neohergm.fit(WEAK, EFFECTS, blocks=5)


@pytest.mark.parametrize("formula", [EFFECTS, "edges + nodematch(placebo) + mutual"])
def test_the_errors_are_those_of_fitting_each_partition_as_given(formula):
    fit = neohergm.fit(WEAK, formula, blocks=5, partitions=3)
    one = neohergm.fit(WEAK, formula, blocks=5, partitions=1)
    pd.testing.assert_series_equal(fit.params, one.params)
    rates, covariates = fit.settings["block_pairs"], matched_covariates(parse(formula), WEAK)
    search = find_blocks(WEAK, covariates, blocks=5, degree_corrected=rates).search
    squares, overlaps, own = [], [], fit.nodes["block"].to_numpy()
    for labels, drawn in map(search.partition_and_draw, (1, 2)):
        assert 0.1 < neohergm.compare_partitions(labels, drawn)["adjusted_rand"] < 1
        given = replace(WEAK, attributes=WEAK.attributes.assign(other=drawn))
        other = neohergm.fit(given, formula, blocks_from="other", block_pairs=rates)
        squares.append((other.params - fit.params) ** 2)
        first, second = own[:, None] == own, labels[:, None] == labels
        overlaps.append((first & second).sum(axis=1) / (first | second).sum(axis=1))
    rows = fit.estimates.set_index(["part", "term"])
    added = np.sqrt(sum(squares) / 2)
    assert added.max() > 0.01
    np.testing.assert_allclose(rows["partition_error"], added, atol=2e-3)
    np.testing.assert_allclose(fit.bse**2, one.bse**2 + rows["partition_error"] ** 2)
    np.testing.assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    np.testing.assert_allclose(fit.nodes["block_stability"], np.mean(overlaps, axis=0))
    df = fit.bse**4 / (rows["partition_error"] ** 4 / 2)
    np.testing.assert_allclose(fit.pvalues, 2 * stats.t.sf(rows["z"].abs(), df), atol=1e-3)
    interval = fit.conf_int(0.1)
    np.testing.assert_allclose(interval[1] - fit.params, stats.t.isf(0.05, df) * fit.bse, rtol=2e-3)


def test_clear_blocks_take_one_further_search_and_weak_ones_three(weak):
    clear = neohergm.fit(with_roles(0), "edges + sender + receiver + nodematch(x)", blocks=4)
    assert (clear.partitions, weak.partitions) == (2, 4)
    assert clear.block_stability > 0.95 and weak.block_stability < 0.85
    assert ["The blocks are stable" in fit.summary() for fit in (clear, weak)] == [True, False]


@pytest.mark.parametrize(
    "settings",
    [
        {"errors": "hessian"},
        {"partitions": 1},
        {"formula": None},
        {"blocks": None, "blocks_from": "x"},
    ],
)
def test_these_take_the_blocks_as_known(settings):
    fit = neohergm.fit(WEAK, **{"formula": EFFECTS, "blocks": 5} | settings)
    assert fit.partitions == 1 and fit.block_stability is None
    assert not fit.estimates["partition_error"].fillna(0).any()
    assert fit.nodes["block_stability"].isna().all()


def test_stability_can_be_asked_for_without_a_coefficient():
    fit = neohergm.fit(WEAK, blocks=5, partitions=2)
    found = find_blocks(WEAK, [], blocks=5, degree_corrected=True)
    expected = block_stability(found.labels, [found.search.partition_and_draw(1)[0]])
    assert expected.min() < 0.9
    np.testing.assert_allclose(fit.nodes["block_stability"], expected)


def test_given_blocks_have_no_further_partitions():
    with pytest.raises(neohergm.NeohergmError, match="single partition"):
        neohergm.fit(WEAK, EFFECTS, blocks_from="block", partitions=3)


def test_the_thread_count_changes_nothing(weak):
    for threads in (1, 3):
        again = neohergm.fit(WEAK, EFFECTS, blocks=5, threads=threads)
        pd.testing.assert_frame_equal(again.estimates, weak.estimates, check_exact=True)


def test_a_block_intercept_is_compared_with_that_of_the_matching_block():
    fit = neohergm.fit(WEAK, "edges", blocks=4, block_intercepts=True, partitions=2)
    assert np.isfinite(fit.estimates["partition_error"]).all()
    assert not fit.estimates["note"].str.contains("not finite").any()


def test_a_warm_fit_carries_the_spread_over_until_the_graph_has_changed(tmp_path):
    network = with_roles(0, contrast=0.6)
    first = neohergm.fit(network, EFFECTS, blocks=4, partitions=3)
    first.save(tmp_path)
    sources, targets = link_positions(network)

    def continued(every, start=first, formula=EFFECTS):
        kept = np.arange(len(sources)) % every > 0
        fit = neohergm.fit(with_links(network, sources[kept], targets[kept]), formula, start=start)
        return fit, any("carried over" in note for note in fit.notes)

    for start in (first, neohergm.load_result(tmp_path)):
        fit, carried = continued(200, start)
        assert carried and fit.partitions == 3
        assert (fit.nodes["block"] == first.nodes["block"]).mean() > 0.95
        np.testing.assert_allclose(*(each.estimates["partition_error"] for each in (fit, first)))
    assert not continued(5)[1]
    assert not continued(200, formula=f"{EFFECTS} + mutual")[1]
