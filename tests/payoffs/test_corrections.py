"""The corrections summed in one pass, against the plain sums and a dense regression."""

import numpy as np
import pytest

from neohergm.payoffs.fixed_effects import corrections
from neohergm.payoffs.fixed_effects import design as designs
from neohergm.payoffs.fixed_effects.dyad_sums import DyadSums
from neohergm.payoffs.fixed_effects.odds import PROBABILITY, THIRD_CUMULANT, VARIANCE
from neohergm.payoffs.fixed_effects.support import Support
from neohergm.terms.bound_formula import build_model
from neohergm.terms.formula import parse
from neohergm.terms.part_graph import split_links
from tests.payoffs.dense_effects import with_hubs
from tests.payoffs.test_node_effects import assert_equals_dense

pytestmark = pytest.mark.filterwarnings("ignore::neohergm.NeohergmWarning")
LABELS = np.repeat([0, 1, 2, 3], [18, 9, 6, 1])
CASES = [
    (True, "sender + receiver", ["nodematch(colour)", "mutual", "ttriple"], True),
    (True, "receiver", ["absdiff(weight)", "ttriple"], False),
    (True, "", ["mutual"], True),
    (True, "sender", ["nodemix(colour)", "mutual", "ttriple"], True),  # More terms than lanes.
    (True, "sender + receiver", ["nodematch(colour)"], True),  # Only self-loops, on shared levels.
    (False, "sociality", ["nodematch(colour)", "triangle"], True),
]


@pytest.fixture(autouse=True)
def few_corrections_are_enough(monkeypatch):
    monkeypatch.setattr(corrections, "MIN_CORRECTIONS", 1)
    monkeypatch.setattr(designs, "_MIN_PARALLEL_CORRECTIONS", 40)


@pytest.mark.parametrize(("directed", "effects", "terms", "block_pairs"), CASES)
@pytest.mark.parametrize("scale", [1, 60], ids=["ordinary", "overflowing"])
def test_the_sums_are_the_plain_ones(directed, effects, terms, block_pairs, scale, monkeypatch):
    network, rng = with_hubs(1, 34, directed), np.random.default_rng(0)
    formula = parse(" + ".join([*terms, *filter(None, [effects])]))
    model = build_model(formula.calls, network, block_pairs=block_pairs)
    graph = split_links(network, LABELS)[0]
    support = Support(model, graph, LABELS, False)
    design = designs.FixedEffectsDesign(model.unabsorbed(), graph, support)
    assert corrections.worth_caching(design)
    point, change = rng.normal(size=(2, design.columns.shape[1]))
    log_odds = design.columns @ (scale * point)

    cached = DyadSums(design, log_odds, for_newton=True)
    monkeypatch.setattr(corrections, "MIN_CORRECTIONS", np.inf)
    plain = DyadSums(design, log_odds)

    weights = rng.normal(size=(len(log_odds), 11))  # More than one pass takes.
    for of in (
        lambda sums: sums.weighted(THIRD_CUMULANT, weights),
        lambda sums: sums.weighted_squares(weights, np.ones(11)),
    ):
        np.testing.assert_allclose(of(cached), of(plain), atol=1e-9)
    assert cached.log_partition() == pytest.approx(plain.log_partition(), rel=1e-11)
    for function in PROBABILITY, VARIANCE:
        np.testing.assert_allclose(cached.totals(function), plain.totals(function), atol=1e-10)
    products = cached.hessian_product(change), plain.hessian_product(change)
    np.testing.assert_allclose(*products, atol=1e-9)


@pytest.mark.parametrize(("directed", "effects", "terms", "block_pairs"), [CASES[0], CASES[-1]])
def test_a_fit_equals_a_plain_regression(directed, effects, terms, block_pairs):
    assert_equals_dense(with_hubs(1, 34, directed), terms, effects, LABELS, block_pairs)
