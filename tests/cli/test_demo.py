from urllib.parse import parse_qs, urlsplit

import pytest
from click.testing import CliRunner

import neohergm
from neohergm.cli import demo, demo_text
from neohergm.cli.main import main
from neohergm.graph.network import from_links
from neohergm.readers import snapshot


def test_the_snapshot_is_all_of_debian_and_says_where_it_is_from():
    network = neohergm.debian()
    assert network.node_count > 50_000
    assert network.links()["target"].value_counts().index[0] == "libc6"
    assert network.attributes.notna().all(axis=None)
    assert snapshot.source().startswith("Debian 12")


def test_the_demo_fills_the_local_database_and_not_a_named_one(database, monkeypatch, tmp_path):
    debian = neohergm.debian()
    games = debian.attributes.index[debian.attributes["section"] == "games"]
    links = debian.links().query("source in @games")
    packages = debian.attributes.loc[games.union(links["target"].unique())]
    part = from_links(links["source"], links["target"], packages)
    monkeypatch.setattr(snapshot, "debian", lambda: part)
    monkeypatch.setenv("NEO4J_URI", "not a server")
    monkeypatch.chdir(tmp_path)

    run = CliRunner().invoke(main, ["demo"])

    assert run.exit_code == 0, run.stderr
    for heading in ("most systemic", "What to protect", "largest blocks", "why links form"):
        assert heading in run.stdout
    assert all(words in run.stdout for words in demo_text.CONDITIONS.values())
    assert "with NEO4J_URI unset" in run.stdout
    assert "A few nodes" in run.stdout
    assert "A few nodes" not in run.stderr
    assert "libc6" in (tmp_path / "neohergm-report.html").read_text(encoding="utf-8")
    ((count, ranked),) = database._graph.query(
        "MATCH (p:Package) WHERE p.hergmBlock IS NOT NULL AND p.hergmSystemicness IS NOT NULL "
        "RETURN count(p), count(p.hergmProtectionRank)"
    )
    assert (count, ranked) == (part.node_count, 10)
    (link,) = [line for line in run.stdout.splitlines() if line.startswith("http://127.0.0.1")]
    assert database._graph.query(parse_qs(urlsplit(link).query)["arg"][0])


def test_the_demo_never_mixes_debian_into_another_graph(database):
    database.load([("our-app", "libc6")])
    run = CliRunner().invoke(main, ["demo", "--use-my-server"])
    assert run.exit_code == 1
    assert "--label DebianPackage" in run.stderr
    assert database.read().node_count == 2


def test_a_report_that_cannot_be_written_does_not_end_the_demo(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(neohergm.NeohergmWarning, match="no report; --report"):
        demo._write_report([neohergm.systemicness([("a", "b")])], tmp_path / "file" / "r.html")
