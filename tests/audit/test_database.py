"""An audit in the real Neo4j: stored, queried, refreshed and removed."""

import json

import pandas as pd

from tests.advisories.records import record, saved
from tests.audit.services import EXAMPLE, EXAMPLES, command, write_services
from tests.stored_runs import invoke


def answer(*words):
    return json.loads(command("query", *words, "--json").stdout)


def test_the_database_gives_the_audit_that_the_files_give(database, tmp_path):
    invoke("load", EXAMPLES / "repositories")
    invoke("audit", *EXAMPLE[2:], "--out", tmp_path / "stored")
    invoke("audit", *EXAMPLE, "--out", tmp_path / "files")
    for name in ("findings", "upgrades", "unchecked", "services", "affected", "unfixed"):
        stored, files = (tmp_path / each / f"{name}.csv" for each in ("stored", "files"))
        assert stored.read_text() == files.read_text()
    plan = pd.read_csv(tmp_path / "files" / "upgrades.csv", dtype={"to": str})
    pd.testing.assert_frame_equal(pd.DataFrame(answer("upgrades")), plan)
    assert database.current("audit").upgrades["to"].tolist() == plan["to"].tolist()
    assert [row["services"] for row in answer("findings", "limit=2")] == [
        "shop",
        "search, billing, shop",
    ]
    assert [row["service"] for row in answer("flaw", "advisory=made-up-4")] == ["billing", "shop"]
    assert answer("flawed-packages")[0] == {
        **{"package": "pkg:npm/made-up-query@2.3.0", "findings": 2},
        **{"worst": "critical", "upgrade_to": "2.5.0"},
    }
    invoke("report", "--out", tmp_path / "report.html")
    assert "4 upgrades clear" in (tmp_path / "report.html").read_text()
    invoke("bloom", "--out", tmp_path / "bloom.json")
    perspective = json.loads((tmp_path / "bloom.json").read_text())
    assert "rule:severitycritical" in [
        rule["id"] for rule in perspective["categories"][0]["styleRules"]
    ]
    phrases = {each["text"]: each["cypher"] for each in perspective["templates"]}
    drawn = {row[0]["id"] for row in database._graph.query(phrases["packages to upgrade"])}
    assert drawn == set(plan["package"])
    invoke("runs", "remove", "--everything", "--yes")
    assert database._graph.query("MATCH (n:HergmFinding|HergmUpgrade) RETURN n") == []


def test_a_refresh_runs_again_for_new_advisories_and_fails_only_at_its_end(database, tmp_path):
    invoke("load", write_services(tmp_path / "services", a=["web lib"], b=["lib"]))
    osv, file = saved(tmp_path / "osv", record("A", "other", ">=0")), tmp_path / "refresh.toml"
    file.write_text(
        '[refresh]\nkeep = 1\n[audit]\nadvisories = "osv"\nfail_on = "high"\nsarif = "a.sarif"\n'
        '[affected]\npackages = "lib"\n'
    )

    def refreshed():
        (tmp_path / "a.sarif").unlink(missing_ok=True)
        done = command("refresh", file, "--json")
        audit, _ = sorted(json.loads(done.stdout)["analyses"], key=lambda a: a["kind"] != "audit")
        assert (tmp_path / "a.sarif").exists()
        return done.exit_code, audit["status"], audit["changes"] and audit["changes"]["findings"][0]

    assert refreshed() == (0, "published", None)
    assert refreshed() == (0, "skipped", None)
    saved(osv, record("B", "lib", ">=0"))
    assert refreshed() == (5, "published", "1 finding is new, and 0 gone.")
    assert refreshed() == (5, "skipped", None)
    saved(osv, record("B", "lib", ">=2.0.0"))
    assert refreshed() == (0, "published", "0 findings are new, and 1 gone.")
    assert database._graph.query("MATCH (n:HergmFinding) RETURN n") == []
