"""GraphML, SBOMs and lock files."""

import json
import logging

import igraph
import networkx
import pytest

from neohergm.errors import NeohergmWarning
from neohergm.graph.convert import as_network
from neohergm.readers import read
from tests.readers.helpers import (
    SAMPLES,
    assert_same,
    bom,
    column,
    component,
    pairs,
    refusal,
    short_pairs,
)

SERVER = "pkg:npm/%40web/server@4.1.0"


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def bom_of(root, *urls):
    return bom(root, *map(component, urls))


def test_graphml():
    network = read(SAMPLES / "small.graphml")
    assert pairs(network) == {("app", "007"), ("app", "café")}
    assert column(network, "section") == {
        "007": "libs",
        "alone": "libs",
        "app": "web",
        "café": "libs",
    }
    assert network.attributes.dtypes.astype(str).tolist() == ["string", "Float64", "boolean"]
    assert pairs(read(SAMPLES / "small.graphml", where="kind=normal")) == {("app", "007")}


def test_graphml_from_networkx_and_igraph(tmp_path):
    graph = networkx.relabel_nodes(networkx.karate_club_graph(), str)
    networkx.write_graphml(graph, tmp_path / "one")
    assert_same(read(tmp_path / "one"), as_network(graph))
    assert "undirected" in refusal(tmp_path / "one", directed=True)
    igraph.Graph.TupleList([("a", "b"), ("c", "b")], directed=True).write_graphml(
        str(tmp_path / "two")
    )
    assert pairs(read(tmp_path / "two")) == {("a", "b"), ("c", "b")}
    assert pairs(read(tmp_path / "two", id="id")) == {("n0", "n1"), ("n2", "n1")}


def test_an_undirected_edge_among_directed_ones_runs_both_ways(write):
    path = write(sample("small.graphml").replace('target="007"', 'target="007" directed="false"'))
    assert pairs(read(path)) == {("app", "007"), ("007", "app"), ("app", "café")}


def test_xml_in_its_declared_encoding(write):
    content = sample("small.graphml").replace("café", "数据").replace("UTF-8", "GBK")
    assert ("app", "数据") in pairs(read(write(content.encode("gbk"))))


def test_cyclonedx_has_its_root_and_nested_components():
    network = read(SAMPLES / "shop.cdx.json")
    assert pairs(network) == {
        ("shop@1.0.0", SERVER),
        ("shop@1.0.0", "café@9.0"),
        (SERVER, "pkg:npm/ms@2.0.0"),
    }
    assert network.node_count == 4
    assert network.dropped == {"dangling link": 1}
    assert [node for node, root in column(network, "root").items() if root] == ["shop@1.0.0"]
    assert column(network, "license")["café@9.0"] == "MIT OR ISC"
    assert read(SAMPLES / "shop.cdx.json", where="kind=normal").link_count == 2
    assert_same(read(SAMPLES / "shop.cdx.xml"), network)


def test_spdx_turns_reversed_relations_round(write):
    network = read(SAMPLES / "billing.spdx.json")
    lint = "pkg:npm/lint@9.0.0"
    contained = ("billing", "pkg:npm/ms@2.1.3")
    assert pairs(network) == {
        ("billing", SERVER),
        ("billing", lint),
        (lint, contained[1]),
        contained,
    }
    assert network.dropped == {"dangling link": 1}
    assert column(network, "license")[SERVER] == "MIT"
    assert pairs(read(SAMPLES / "billing.spdx.json", where="kind=dev")) == {("billing", lint)}
    assert_same(read(write('{"sbom": ' + sample("billing.spdx.json") + "}")), network)


def test_files_merge_by_package_url():
    network = read(
        SAMPLES / name for name in ("shop.cdx.json", "billing.spdx.json", "package-lock.json")
    )
    users = {source for source, target in pairs(network) if target == SERVER}
    assert users == {"shop@1.0.0", "billing", "pkg:npm/shop@1.0.0"}
    assert network.node_count == 8 + 3


@pytest.mark.parametrize(
    ("plain", "written"),
    [
        ("pkg:maven/org/log@2", "pkg:maven/org/log@2?type=jar"),
        ("pkg:golang/example.org/a@v1", "pkg:golang/example.org/a@v1?goos=linux&type=module"),
        ("pkg:npm/%40web/a@1", "pkg:npm/@web/a@1?vcs_url=git%2Bhttps://example.org/a"),
        ("pkg:pypi/time-zones@1", "pkg:pypi/Time.Zones@1"),
    ],
)
def test_two_generators_spellings_are_one_package(write, plain, written):
    teams = write(f"purl,team\n{written},web\n")
    network = read([bom_of("a", plain), bom_of("b", written)], teams)
    assert pairs(network) == {("a@1", plain), ("b@1", plain)}
    assert column(network, "team") == {"a@1": None, "b@1": None, plain: "web"}
    both = f"id,team\n{written},web\n{plain},{{}}\n"
    assert column(read(bom_of("b", written), write(both.format(""))), "team")[plain] == "web"
    assert "keep one" in refusal(bom_of("b", written), write(both.format("data")))


def test_qualifiers_that_tell_packages_apart_stay():
    urls = [
        *(f"pkg:maven/org/log@2{each}" for each in ("", "?type=pom", "?classifier=tests")),
        *(f"pkg:npm/fork@1?vcs_url=https://example.org/{each}" for each in "ab"),
        "pkg:generic/tool@1?checksum=sha1:0a",
    ]
    assert pairs(read(bom_of("a", *urls))) == {("a@1", url) for url in urls}


def test_a_project_in_two_files_is_pointed_out(caplog):
    with caplog.at_level(logging.INFO, "neohergm"):
        read([bom_of("app", "pkg:npm/a@1"), bom_of("app", "pkg:npm/b@1")])
    assert "several files describe are one node each: 'app@1'" in caplog.text


def test_two_roots_with_nothing_but_a_name_stay_apart(write):
    paths = [write(sample("billing.spdx.json"), name) for name in ("a.json", "b.json")]
    users = {source for source, target in pairs(read(paths)) if target == SERVER}
    assert users == {f"billing ({path})" for path in paths}


def test_an_sbom_with_no_dependencies_gets_a_message(write):
    content = json.loads(sample("shop.cdx.json"))
    del content["dependencies"]
    bare = write(json.dumps(content))
    with pytest.warns(NeohergmWarning, match="no dependency section"):
        assert read([bare, SAMPLES / "billing.spdx.json"]).node_count == 7


def test_a_node_table_adds_to_an_sbom(write):
    network = read(SAMPLES / "shop.cdx.json", write(f"id,team,license\n{SERVER},web,ISC\n"))
    assert network.attributes.loc[SERVER, ["team", "license", "version"]].tolist() == [
        "web",
        "ISC",
        "4.1.0",
    ]
    assert column(network, "license")["café@9.0"] == "MIT OR ISC"


def test_cargo_lock():
    network = read(SAMPLES / "Cargo.lock")
    assert short_pairs(network) == {
        "app@0.1.0 > log@0.4.20?vcs_url=git%2Bhttps://example.org/log%3Fbranch%3Dfix%230a1b2c",
        "app@0.1.0 > rand@0.8.5",
        "app@0.1.0 > shuffle@1.0.0",
        "shuffle@1.0.0 > rand@0.7.3",
        "rand@0.7.3 > log@0.4.20",
    }
    assert network.attributes.query("root")["name"].tolist() == ["app"]


def test_package_lock_resolves_as_node_does():
    network = read(SAMPLES / "package-lock.json")
    assert short_pairs(network) == {
        "shop@1.0.0 > %40web/server@4.1.0",
        "shop@1.0.0 > ms@2.1.3",
        "shop@1.0.0 > long-name@1.2.0",
        "shop@1.0.0 > lint@9.0.0",
        "shop@1.0.0 > cart@0.2.0",
        "%40web/server@4.1.0 > debug@2.6.9",
        "debug@2.6.9 > ms@2.0.0",
        "lint@9.0.0 > cart@0.2.0",
        "cart@0.2.0 > ms@2.1.3",
    }
    assert network.dropped == {"uninstalled optional link": 1}
    assert read(SAMPLES / "package-lock.json", where="kind!=dev,peer").link_count == 7


def test_package_lock_of_version_one(write):
    nested = {"b": {"version": "1.0.0"}}
    packages = {
        "a": {"version": "1.0.0", "requires": {"b": "1", "c": "1"}, "dependencies": nested},
        "b": {"version": "2.0.0"},
        "c": {"version": "npm:d@3.0.0", "requires": {"b": "2"}},
    }
    lock = {"name": "app", "version": "1", "lockfileVersion": 1, "dependencies": packages}
    assert short_pairs(read(write(json.dumps(lock)))) == {
        *("app@1 > a@1.0.0", "a@1.0.0 > b@1.0.0", "a@1.0.0 > d@3.0.0", "d@3.0.0 > b@2.0.0")
    }


def test_uv_lock():
    normal = {
        "app@0.1.0 > arrays@1.26.4",
        "app@0.1.0 > frames@2.2.0",
        "frames@2.2.0 > arrays@2.1.0",
        "frames@2.2.0 > plots@3.9",
    }
    others = {"app@0.1.0 > checker@8.0.0"}
    assert short_pairs(read(SAMPLES / "uv.lock")) == normal | others
    assert short_pairs(read(SAMPLES / "uv.lock", where="kind=normal")) == normal


def test_poetry_lock():
    network = read(SAMPLES / "poetry.lock")
    assert short_pairs(network) == {
        "frames@2.2.0 > arrays@1.26.4",
        "frames@2.2.0 > arrays@2.1.0",
        "frames@2.2.0 > time-zones@2024.1",
        "old-tool@0.3.0 > arrays@1.26.4",
    }
    assert network.dropped == {"uninstalled optional link": 1}


@pytest.mark.parametrize(
    "name",
    [
        *("small.graphml", "shop.cdx.json", "shop.cdx.xml", "billing.spdx.json"),
        *("Cargo.lock", "package-lock.json", "uv.lock", "poetry.lock"),
    ],
)
def test_windows_saves_change_nothing_and_a_cut_is_an_error(write, name):
    content = sample(name)
    for encoding in ("utf-8-sig", "utf-16"):
        assert_same(
            read(write(content.replace("\n", "\r\n").encode(encoding))), read(SAMPLES / name)
        )
    cut = content.rfind("[[package]]") if name.endswith(".lock") else len(content) // 2
    assert "cut short" in refusal(write(content[:cut]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.xml">]><graphml>&a;</graphml>', "entities"),
        ("<graphml>" + "<a>" * 100_000, "levels deep"),
        ('{"a":' * 100_000, "levels deep"),
        ("[" * 100_000, "levels deep"),
        ("version = 1\na = " + "[" * 100_000, "levels deep"),
        ("version = 1\n" + "a." * 100_000 + "a = 1", "levels deep"),
        ('{"a": "' + "[" * 1000 + '"}', "nodes="),
        ('{"bomFormat": "CycloneDX", "components": "none"}', "'components' is not a list"),
        ("<html></html>", "<html>"),
    ],
    ids=lambda value: value[:20],
)
def test_hostile_and_foreign_documents(write, content, message):
    assert message in refusal(write(content))
