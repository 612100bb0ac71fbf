"""Fixtures that run a real Neo4j. A test that uses one is marked ``database``, and never skips.

``NEOHERGM_TEST_SERVER`` chooses the server: ``5.26`` (the default), ``2026.01`` or ``no-gds``.

Its home is a temporary folder, unless ``NEOHERGM_TEST_HOME`` names one: then it stays up for the
next run, until ``NEOHERGM_HOME=$NEOHERGM_TEST_HOME/5.26 neohergm db stop``.
"""

import os
from dataclasses import replace
from pathlib import Path

import pytest

from neohergm.database import connect
from neohergm.graphdb import connection, indexes
from neohergm.graphdb.cypher import quote
from neohergm.graphdb.local import jars, processes
from neohergm.graphdb.local.home import Home
from neohergm.graphdb.local.server import Server

RELEASES = {
    "5.26": jars.PINNED,
    "2026.01": Path(__file__).parent / "graphdb" / "neo4j-2026.01.toml",
    "no-gds": jars.PINNED,
}
SERVER = os.environ.get("NEOHERGM_TEST_SERVER") or "5.26"
SMALL_TRANSACTIONS = {"db.memory.transaction.max": "2m"}


def pytest_configure(config):
    config.addinivalue_line("markers", "indexes: loads and runs create their indexes")
    config.addinivalue_line("markers", "restarts(order): restarts the server, so it runs last")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """A restart empties the server's query cache, and some tests share one, in their order."""
    items.sort(key=restart_order)


def restart_order(item):
    marker = item.get_closest_marker("restarts")
    return marker.args[0] if marker else 0


def quick_server(folder, name=SERVER):
    """A server that takes free ports, and spends little on compiling: tests are short."""
    return Server(
        Home(folder.resolve()),
        jars.Release.read(RELEASES[name]),
        gds=name != "no-gds",
        ports=(None, None),
        # Planning takes far longer than a test's queries, and each test changes the statistics.
        settings={"dbms.cypher.statistics_divergence_threshold": "1"},
        # The optimising compiler costs a short run more than it saves.
        java_options=("-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"),
    )


class RunningServer:
    """The session's server. It keeps its ports and its data through a kill and a restart."""

    def __init__(self, folder):
        self.local = quick_server(folder)
        self.home = self.local.home.folder
        self.has_gds = self.local.gds
        self._settings = self.home / "test-settings"

    def start(self, settings=None):
        """Start it if it is down; further settings of Neo4j hold until the next test."""
        if not self.local.status().running:
            self.local.home.create()
            self._settings.write_text(repr(settings or {}))
        settings = {**self.local.settings, **(settings or {})}
        self.status = replace(self.local, settings=settings).start(heap="1g")
        self.uri = self.status.uri
        self.password = Path(self.status.password_file).read_text()

    def kill(self):
        """End it at once, as a crash would."""
        if process := processes.find(self.local.home):
            processes.terminate(process, timeout=0)

    def restart(self, settings=None):
        self.kill()
        self.start(settings)

    def use_settings(self, settings):
        """Bring it up with these further settings, and restart it only if it has others."""
        if not self._settings.exists() or self._settings.read_text() != repr(settings):
            self.kill()
        self.start(settings)

    def as_new(self):
        """Bring it up with the usual settings, whatever the last test did to it."""
        self.use_settings({})

    @property
    def environment(self):
        """The variables that point a command at it."""
        return {
            "NEO4J_URI": self.uri,
            "NEO4J_USERNAME": self.status.username,
            "NEO4J_PASSWORD": self.password,
            "NEOHERGM_HOME": str(self.home),
        }


@pytest.fixture(scope="session", params=[pytest.param(SERVER, marks=pytest.mark.database)])
def server(request, tmp_path_factory):
    """The real server, as the last test left it."""
    if request.param not in RELEASES:
        pytest.fail(f"NEOHERGM_TEST_SERVER must be one of {', '.join(RELEASES)}")
    kept = os.environ.get("NEOHERGM_TEST_HOME")
    running = RunningServer(Path(kept, request.param) if kept else tmp_path_factory.mktemp("neo4j"))
    try:
        running.as_new()
        yield running
    finally:
        if not kept:
            running.kill()


@pytest.fixture
def database(server, monkeypatch, request):
    """A connected Database on the emptied server, with the environment pointing at that server.

    Unless the test is marked ``indexes``, none is created: each makes Neo4j plan every statement
    again, which would be most of the suite's time.
    """
    if restart_order(request.node) > 1:
        server.start()  # It sets what it needs itself.
    else:
        server.as_new()
    if not request.node.get_closest_marker("indexes"):
        monkeypatch.setattr(indexes, "_create_index", lambda *_, **__: None)
    monkeypatch.setattr(connection, "SERVER_RETRY_SECONDS", 1.0)
    use_only(monkeypatch, server.environment)
    with connect() as opened:
        wipe(opened._graph, server.has_gds)
        yield opened


def use_only(monkeypatch, environment):
    """Put these variables in place of the user's own settings."""
    for name in [name for name in os.environ if name.startswith("NEO4J_")]:
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)


def wipe(graph, has_gds=True):
    """Remove every node, constraint, index and projection, within the smallest memory limit."""
    graph.query("MATCH ()-[r]->() CALL (r) { DELETE r } IN TRANSACTIONS OF 500 ROWS")
    graph.query("MATCH (n) CALL (n) { DELETE n } IN TRANSACTIONS OF 500 ROWS")
    for (name,) in graph.query("SHOW CONSTRAINTS YIELD name"):
        graph.query(f"DROP CONSTRAINT {quote(name)}")
    for (name,) in graph.query("SHOW INDEXES YIELD name, type WHERE type <> 'LOOKUP' RETURN name"):
        graph.query(f"DROP INDEX {quote(name)}")
    if has_gds:
        graph.query(
            "CALL gds.graph.list() YIELD graphName AS name "
            "CALL gds.graph.drop(name) YIELD graphName RETURN graphName"
        )
