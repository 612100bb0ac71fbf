"""The command, and the result as users read, save and reuse it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import neohergm
from neohergm.cli.main import main
from tests.selection.oracle import drawn

NETWORK = drawn(5, size=150)
FLAGS = ["--feature", "colour", "--feature", "weight:out,in"]


@pytest.fixture(scope="module")
def result():
    return neohergm.select(NETWORK, FLAGS[1::2])


@pytest.fixture
def files(tmp_path):
    NETWORK.links().to_csv(tmp_path / "links.csv", index=False)
    NETWORK.attributes.to_csv(tmp_path / "nodes.csv")
    return ["--file", str(tmp_path / "links.csv"), "--nodes", str(tmp_path / "nodes.csv")]


def run(*words, code=0):
    outcome = CliRunner().invoke(main, ["select", *words], catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def test_the_summary_says_what_was_kept(result):
    kept = result.selected.set_index("term")
    factor = np.exp(kept.loc["homophily.colour", "estimate"])
    assert f"{factor:.1f} times as high when its ends have the same colour" in result.summary()
    assert "Kept 3 of 8 candidates" in result.summary()
    reach = 1.96 * kept["std_error"]
    assert kept["upper"].tolist() == pytest.approx((kept["estimate"] + reach).tolist(), abs=1e-5)


def test_a_kept_term_whose_interval_holds_zero_is_named(result):
    assert not any("95% interval" in note for note in result.notes)
    loose = neohergm.select(NETWORK, FLAGS[1::2], penalty=0.5)
    doubtful = loose.selected.query("lower < 0 < upper")["term"].tolist()
    (note,) = (note for note in loose.notes if "95% interval" in note)
    assert doubtful == [term for term in loose.estimates["term"] if repr(term) in note] != []


def test_the_formula_gives_fit_the_same_model():
    network = drawn(5, size=150, directed=False)
    table = network.attributes.rename(columns={"colour": "coat (colour)"}).assign(block=1)
    network = replace(network, attributes=table)
    result = neohergm.select(network, ["coat (colour)", "weight:node", "flag"], penalty=0)
    fit = neohergm.fit(network, result.formula, blocks_from="block")
    theirs = fit.estimates.query("part == 'within'").set_index("term")["estimate"]
    ours = result.estimates.set_index("term")["estimate"]
    assert len(theirs) == len(ours)
    assert theirs["nodematch.coat (colour)"] == pytest.approx(ours["homophily.coat (colour)"])
    assert theirs["nodecov.weight"] == pytest.approx(ours["node.weight"])
    assert theirs["nodecov.flag"] == pytest.approx(ours["node.flag"])


def test_terms_with_no_equivalent_are_named():
    result = neohergm.select(NETWORK, "weight", penalty=0)
    assert result.formula == "edges + mutual + nodeocov(weight) + nodeicov(weight)"
    assert result.figures["not_in_formula"] == ["homophily.weight"]


def test_the_plots_show_the_kept_terms(result):
    kept = set(result.selected["term"]) - {"edges"}
    assert set(result.plot_path().axes[0].get_legend_handles_labels()[1]) == kept
    assert {
        each.get_text() for each in result.plot_coefficients().axes[0].get_yticklabels()
    } == kept


def test_the_command_prints_json_and_saves_a_result_that_opens_again(result, files, tmp_path):
    document = json.loads(run(*files, *FLAGS, "--json", "--out", str(tmp_path / "out")).stdout)
    assert document["formula"] == "edges + mutual + nodematch(colour) + nodeicov(weight)"
    assert (tmp_path / "out/path.png").exists()
    opened = neohergm.load_result(tmp_path / "out")
    pd.testing.assert_frame_equal(opened.estimates, result.estimates)
    pd.testing.assert_frame_equal(opened.path, result.path, atol=1e-7)
    assert opened.summary() == result.summary()


def test_the_command_takes_lists_blocks_and_no_direction(files, tmp_path):
    tags = {str(node): [colour] for node, colour in NETWORK.attributes["colour"].items()}
    (tmp_path / "tags.json").write_text(json.dumps(tags))
    lists = ["--nodes", str(tmp_path / "tags.json"), "--feature", "tags", "--undirected"]
    assert "homophily.tags.red" in run(*files[:2], *lists).stdout
    text = run(*files, *FLAGS, "--blocks-from", "flag", "--criterion", "ebic").stdout
    assert "Within blocks" in text and "Between blocks" in text and "EBIC" in text


def test_a_mistake_is_one_line(files):
    assert "did you mean 'colour'?" in run(*files, "--feature", "color", code=1).stderr
    assert "--feature" in run(*files, code=2).stderr


@pytest.mark.database
def test_the_command_reads_neo4j_and_writes_its_estimates_back(database):
    network = drawn(5, size=100, reciprocity=-np.inf)
    tags = [[colour, "all"] for colour in network.attributes["colour"]]
    network = replace(network, attributes=network.attributes[["weight"]].assign(tags=tags))
    database.load(network)
    run("--feature", "*")
    stored, direct = database.current("select"), neohergm.select(network, ["tags", "weight"])
    estimates = [
        each.estimates.set_index("term")["estimate"].to_dict() for each in (stored, direct)
    ]
    assert estimates[0] == pytest.approx(estimates[1], abs=1e-6)
    assert stored.formula == direct.formula and len(stored.path) == len(direct.path)
