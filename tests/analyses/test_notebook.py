"""What a notebook user sees of a result, and asks of a fit."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import neohergm
from neohergm.terms.formula import parse
from tests.networks import random_network
from tests.payoffs import oracle
from tests.results.test_version_1 import KINDS, STORED


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("kind", KINDS)
def test_each_result_shows_as_html_tables(kind):
    assert {"h4", "table"} <= Page(neohergm.load_result(STORED / kind)).tags


def test_a_fit_shows_its_estimates_first():
    texts = Page(neohergm.load_result(STORED / "fit")).texts
    assert texts.index("nodematch.team") < texts.index("block")


def test_names_stay_text():
    name = "<script>alert(1)</script>"
    page = Page(neohergm.systemicness([("app", name)]))
    assert name in page.texts
    assert "script" not in page.tags


@pytest.mark.parametrize(
    ("directed", "term"), [(way, term) for way, terms in oracle.TERMS.items() for term in terms]
)
def test_a_prediction_is_the_chance_given_the_other_links(directed, term):
    network = random_network(2, size=14, density=0.2, directed=directed)
    formula = term if term == "edges" else f"edges + {term}"
    fit = neohergm.fit(network, formula, blocks=1, errors="hessian")
    design, _, _ = oracle.toggled_rows(parse(formula).calls, network, np.zeros(14, int))
    values = fit.params["within"].fillna(0)
    for row in fit.tables.get("stand_ins", pd.DataFrame()).itertuples():
        values[row.term] = row.value
    expected = 1 / (1 + np.exp(-design @ values))
    chances = fit.predict(network, oracle.all_pairs(14, directed))["probability"]
    np.testing.assert_allclose(chances, expected, atol=1e-7)


def test_the_covariance_holds_the_errors_shown_and_survives_saving(tmp_path):
    network = random_network(1, size=40)
    fit = neohergm.fit(network, "edges + nodematch(colour) + mutual", blocks_from="shape")
    fit.save(tmp_path)
    covariance = neohergm.load_result(tmp_path).cov_params()
    pd.testing.assert_frame_equal(covariance, fit.cov_params())
    assert covariance.index.equals(fit.params.index)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), fit.estimates["std_error"])
    assert covariance.loc[("within", "edges"), ("within", "nodematch.colour")] < 0
    with pytest.raises(neohergm.NeohergmError, match="fit again"):
        neohergm.load_result(STORED / "fit").cov_params()


@pytest.mark.parametrize(("pairs", "message"), [(("a", "b"), "list of"), ([("a", "z")], "'z'")])
def test_predict_names_a_bad_pair(pairs, message):
    links = [("a", "b"), ("b", "c")]
    with pytest.raises(neohergm.NeohergmError, match=message):
        neohergm.fit(links, "edges", blocks=1).predict(links, pairs)
