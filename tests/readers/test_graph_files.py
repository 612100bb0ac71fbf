"""GML, Pajek, GEXF, DOT, Matrix Market, yEd's GraphML and Neo4j's CSV."""

import io

import networkx
import pytest
from scipy.io import mmwrite

from neohergm.graph.convert import as_network
from neohergm.readers import read
from tests.readers.helpers import CASES, SAMPLES, assert_same, column, pairs, refusal

NAMES = ["007", "7", "café", "big app", "a&b", "NULL", *map("lib{}".format, range(14))]


def random_graph(directed):
    graph = networkx.gnm_random_graph(len(NAMES), 30, seed=1, directed=directed)
    return networkx.relabel_nodes(graph, dict(enumerate(NAMES)))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("form", ["gml", "gexf", "pajek"])
def test_what_networkx_writes_is_read_back(tmp_path, form, directed):
    graph = random_graph(directed)
    if form != "pajek":
        networkx.set_node_attributes(graph, {"007": 3, "7": 4}, "size")
    getattr(networkx, f"write_{form}")(graph, tmp_path / "graph")
    network, expected = read(tmp_path / "graph"), as_network(graph)
    assert (network.directed, pairs(network)) == (directed, pairs(expected))
    assert network.ids.equals(expected.ids)
    assert form == "pajek" or column(network, "size") == column(expected, "size")


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("directed", [True, False])
def test_what_scipy_writes_is_read_back(tmp_path, directed, is_dense):
    matrix = networkx.to_scipy_sparse_array(random_graph(directed))
    symmetry = "general" if directed else "symmetric"
    mmwrite(tmp_path / "m.mtx", matrix.toarray() if is_dense else matrix, symmetry=symmetry)
    network = read(tmp_path / "m.mtx")
    assert (network.directed, network.dropped) == (directed, {})
    assert (network.adjacency != matrix.astype(bool)).nnz == 0


def test_matrix_market_is_held_to_its_size_line():
    content = (CASES / "pattern.mtx").read_text()
    assert "cut short" in refusal(io.StringIO(content.replace("3 3 2", "3 3 3")))
    assert "two kinds of node" in refusal(io.StringIO(content.replace("3 3 2", "3 4 2")))
    assert_same(read(io.StringIO(content[1:])), read(CASES / "pattern.mtx"))


def test_matrix_market_is_symmetric_whatever_space_stands_before_the_word():
    content = (CASES / "symmetric.mtx").read_text().replace(" symmetric", "\xa0Symmetric")
    assert not read(io.StringIO(content)).directed


def test_dot():
    tool = 'my "big" tool'
    normal = {("app", "lib"), ("app", tool), ("lib", "007"), (tool, "007")}
    network = read(SAMPLES / "small.dot")
    assert pairs(network) == normal | {("app", "lint"), ("café", "-1.5")}
    assert pairs(read(SAMPLES / "small.dot", where="kind=normal")) == normal
    assert network.attributes.loc["lib"].to_dict() == {"shape": "box", "section": "<b>libs</b>"}
    assert not read(io.StringIO("graph { a -- b }")).directed
    assert "line 2" in refusal(io.StringIO("graph {\n a -> b }"))
    assert "cut short" in refusal(io.StringIO("digraph { a -> b"))


def test_numbered_nodes_go_by_their_labels_unless_those_are_classes():
    def ids(*labels, **settings):
        nodes = "".join(f'{at} [label="{label}"]\n' for at, label in enumerate(labels))
        return read(io.StringIO(f"digraph {{ {nodes} 0 -> 1 }}"), **settings).ids.tolist()

    assert ids("app", "lib", "lib", "", "x", "y", "z")[:4] == ["3", "app", "lib (1)", "lib (2)"]
    assert ids("red", "red", "red") == ids("a", "b", "c", id="id") == ["0", "1", "2"]


def test_pajek_with_arcs_and_edges():
    normal = {("big app", "lib")}
    others = {("lib", "libc"), ("libc", "lib"), ("big app", "lint"), ("big app", "5")}
    assert pairs(read(SAMPLES / "small.net")) == normal | others
    assert pairs(read(SAMPLES / "small.net", where="relation=normal")) == normal
    assert pairs(read(io.StringIO("*Vertices 2\n*Matrix\n0 1\n0 0\n"))) == {("1", "2")}
    assert pairs(read(io.StringIO("*Vertices 3 1\n*Matrix\n0 1\n"))) == {("1", "3")}
    assert "line 3" in refusal(io.StringIO("*Vertices 2\n*Arcs\n1 3\n"))


@pytest.mark.parametrize("ids", [("A", "B"), ('"A"', '"B"')])
def test_gml_with_the_text_ids_that_gephi_writes(ids):
    content = "graph [ node [ id {0} ] node [ id {1} ] edge [ source {0} target {1} ] ]"
    assert pairs(read(io.StringIO(content.format(*ids)))) == {("A", "B")}


def test_yeds_labels_are_the_ids_and_its_numbers_the_former_ids():
    content = (CASES / "maven.graphml").read_text().replace('"dependencies"', '"G"')
    content = content.replace("1253122345", "n0").replace("88123411", "n1")
    content = content.replace("org.example:shop:jar:1.0", "Shop").replace("org.example:", "")
    network = read(io.StringIO(content))
    assert pairs(network) == {("Shop", "cart:jar:1.0:compile")}
    assert network.former_ids["Shop"] == ("n0",)


def test_an_undirected_file_among_directed_ones_runs_both_ways():
    network = read([io.StringIO("graph { a -- b }"), io.StringIO("from,to\nb,c\n")])
    assert pairs(network) == {("a", "b"), ("b", "a"), ("b", "c")}


def test_the_importers_files_with_their_id_spaces(write):
    nodes = write("id:ID(Lib),code:string,size:int,:LABEL\na,1.10,3,Lib;Old\nb,,4,Lib\n", "n.csv")
    teams = write("name:ID(Team),tags:string[],x:IGNORE\na,web;data,1\n", "teams.csv")
    uses = write(":START_ID(Lib),kind,:END_ID(Lib),:TYPE\na,dev,b,USES\n", "uses.csv")
    owns = write(":START_ID(Team),:END_ID(Lib),:TYPE\na,a,OWNS\n", "owns.csv")
    network = read([uses, owns], [nodes, teams])
    assert pairs(network) == {("a (Lib)", "b"), ("a (Team)", "a (Lib)")}
    facts = network.attributes.loc["a (Lib)", ["code", "size", "labels"]]
    assert facts.tolist() == ["1.10", 3, "Lib;Old"]
    assert column(network, "tags")["a (Team)"] == ["web", "data"]
    assert_same(read(nodes.parent), network)
    assert read(nodes.parent, where="type=USES").link_count == 1
    assert pairs(read(uses, source=":END_ID(Lib)", target=1)) == {("b", "a")}
    assert "only a header" in refusal([uses, write(":START_ID,:END_ID\n", "header.csv")])


def test_apocs_export_keeps_its_numbers_where_names_repeat():
    content = (CASES / "apoc-export.csv").read_text()
    assert column(read(io.StringIO(content)), "labels")["shop"] == "Package"
    numbered = {("0", "1"), ("1", "2")}
    assert pairs(read(io.StringIO(content), id="id")) == numbered
    assert pairs(read(io.StringIO(content.replace("coin", "cart")))) == numbered


def test_the_importers_header_in_lower_case_below_a_title():
    content = "Our graph\n\n:start_id, :end_id, :type\nshop,cart,USES\n"
    assert pairs(read(io.StringIO(content))) == {("shop", "cart")}
