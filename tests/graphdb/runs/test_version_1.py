"""A database as schema version 1 left it, which every later release must open.

It holds two refreshes of all four analyses, and an outbreak. Never make the fixture again.
"""

import base64
import json
from datetime import datetime
from pathlib import Path

import pytest

from neohergm.graphdb import runs
from neohergm.graphdb.runs.values import property_names
from tests.stored_runs import count, invoke, make_no_indexes, our_values

KINDS = ("fit", "select", "systemicness", "protect", "outbreak")


def native(value):
    if set(value) == {"bytes"}:
        return base64.b64decode(value["bytes"])
    return datetime.fromisoformat(value["time"]) if set(value) == {"time"} else value


@pytest.fixture
def old(database, monkeypatch):
    make_no_indexes(monkeypatch)
    text = (Path(__file__).parent / "fixtures" / "version-1.json").read_text(encoding="utf-8")
    dump, graph = json.loads(text, object_hook=native), database._graph
    graph.query(
        """
        UNWIND $nodes AS node CREATE (n:$(node[0])) SET n = node[1]
        WITH collect(n) AS nodes UNWIND $relationships AS link
        WITH nodes[link[0]] AS source, nodes[link[2]] AS target, link
        CREATE (source)-[r:$(link[1])]->(target) SET r = link[3]
        """,
        **dump,
    )
    return graph


def test_every_run_opens_and_agrees_with_the_nodes(old):
    stored = runs.list_runs(old)
    assert len(stored) == 9
    for run in stored:
        assert run.id in invoke("runs", "show", run.id).stdout
    expected = {}
    for kind in KINDS:
        nodes = runs.current_run(old, kind).nodes
        for row in nodes.rename(columns=property_names(nodes)).to_dict("records"):
            values = {name: each for name, each in row.items() if each is not None and each == each}
            expected.setdefault(values.pop("id"), {}).update(values)
    assert our_values(old) == expected
    fit = runs.current_run(old, "fit")
    assert fit.tables["blocks"]["size"].tolist() == [8, 8]
    ((edges,),) = old.query(
        "MATCH ({kind: 'fit', current: true})-->(e {part: 'within', term: 'edges'}) "
        "RETURN e.estimate"
    )
    assert fit.estimates.set_index(["part", "term"])["estimate"]["within", "edges"] == edges
    assert fit.figures["changes"]["since"] in [run.id for run in stored]


def test_a_refresh_carries_on_from_it_and_all_of_it_can_be_removed(old, tmp_path):
    blocks = {key: values["hergmBlock"] for key, values in our_values(old).items()}
    (tmp_path / "refresh.toml").write_text("[fit]\nformula = 'edges'\nblocks = 2\n[systemicness]")
    said = invoke("refresh", tmp_path / "refresh.toml").stdout
    assert said.count("Changes since") == said.count("The earlier run is by neohergm 0.1.0") == 2
    assert {key: values["hergmBlock"] for key, values in our_values(old).items()} == blocks
    assert runs.remove_everything(old)["runs"] == 11
    assert (count(old, "()"), our_values(old)) == (16, {})
