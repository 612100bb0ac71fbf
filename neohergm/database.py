"""The Database: a graph in Neo4j, to load, to read, and to write results on."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self

from neohergm.analyses import ANALYSES
from neohergm.errors import NeohergmError
from neohergm.graphdb.address import open_driver, password_from_environment, read_password
from neohergm.graphdb.connection import Misconfigured, StoredGraph, Unreachable, is_ours
from neohergm.graphdb.storage import Catalogue

if TYPE_CHECKING:
    from neo4j import Driver

    from neohergm.graph.convert import NetworkLike
    from neohergm.graph.network import Network
    from neohergm.graphdb.local.server import Server
    from neohergm.results import Result


class Database:
    """A graph in Neo4j. :func:`connect` makes one; close it, or use it in a ``with`` block.

    >>> import neohergm
    >>> with neohergm.connect() as database:  # doctest: +SKIP
    ...     database.load([("app", "lib"), ("lib", "libc")])
    ...     run = database.write(neohergm.systemicness(database.read()))
    """

    def __init__(self, graph: StoredGraph, owns_driver: bool, local: Server | None = None) -> None:
        self._graph = graph
        self._owns_driver = owns_driver
        self._local = local

    def read(self, *, attributes: Sequence[str] | None = None, directed: bool = True) -> Network:
        """The graph as a :class:`Network`.

        Args:
            attributes: The node properties to read; by default all but the key and our own.
            directed: False ignores the direction in which the links are stored.
        """
        from neohergm.graphdb.reading.network import read_network

        return read_network(self._graph, attributes, directed=directed)

    def load(self, network: NetworkLike, *, replace: bool = False) -> dict[str, int]:
        """Add what the graph lacks of this network, and count what changed.

        Args:
            network: Anything that :func:`as_network` takes.
            replace: Also remove the nodes and links that the network does not have.
        """
        from neohergm.graph.convert import as_network
        from neohergm.graphdb.loading.difference import checked_columns, load_network
        from neohergm.graphdb.local.importing import import_network

        network = as_network(network)
        columns = checked_columns(self._graph, network)
        imported = {}
        if self._local is not None and import_network(self._local, self._graph, network):
            self.close()
            self._graph = dataclasses.replace(self._graph, driver=_local_driver(self._local))
            imported = {
                "nodes_added": network.node_count,
                "nodes_updated": 0,
                "links_added": network.link_count,
            }
        return load_network(self._graph, network, columns, replace=replace) | imported

    def write(self, result: Result, *, started_at: datetime | None = None) -> str:
        """Publish a result as the current run of its kind, all at once; return the run's id."""
        from neohergm.graphdb.runs import write_run

        return write_run(self._graph, result, started_at=started_at)

    def current(self, kind: str, columns: Sequence[str] | None = None) -> Result | None:
        """The current run of a kind, such as ``"fit"``, or None if there is none.

        Args:
            kind: The name of the command that made the run.
            columns: The columns of its node table to read; by default all.
        """
        from neohergm.graphdb.runs import current_run

        return current_run(self._graph, kind, columns)

    def close(self) -> None:
        """Close the connection, unless it is a driver that was passed to :func:`connect`."""
        if self._owns_driver:
            self._graph.driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Database: {self._graph.names}>"


def connect(
    server: str | Driver | None = None,
    *,
    label: str = "Package",
    relationship: str = "DEPENDS_ON",
    key: str = "id",
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
) -> Database:
    """Open a graph in Neo4j.

    >>> import neohergm
    >>> with neohergm.connect(label="Crate", key="name") as database:  # doctest: +SKIP
    ...     network = database.read(attributes=["license"])

    Args:
        server: A URI, or a ``neo4j.Driver`` that stays yours to close. By default ``NEO4J_URI``,
            and without that the local database.
        label: The nodes' label.
        relationship: The links' type.
        key: The property that identifies a node.
        username: By default ``NEO4J_USERNAME``, or else ``neo4j``.
        password: By default ``NEO4J_PASSWORD``, or what the file ``NEO4J_PASSWORD_FILE`` holds.
        database: By default ``NEO4J_DATABASE``, or else the user's home database.
    """
    for what, name in (("label", label), ("relationship", relationship), ("key", key)):
        check_name(what, name)
    if server is None:
        server = os.environ.get("NEO4J_URI") or None
    if server is None:
        from neohergm.graphdb.local import default_server

        # The other NEO4J_ variables describe some other server, so they do not apply here.
        local = default_server()
        graph = StoredGraph(
            _local_driver(local, username, password),
            database,
            label,
            relationship,
            key,
            _catalogue(),
        )
        return Database(graph, owns_driver=True, local=local)
    if isinstance(server, str):
        driver = open_driver(
            server.strip(),
            username or os.environ.get("NEO4J_USERNAME") or "neo4j",
            password_from_environment() if password is None else password,
        )
    elif hasattr(server, "execute_query"):
        driver = server
    else:
        raise NeohergmError(f"server must be a URI or a driver, not a {type(server).__name__}.")
    database = database or os.environ.get("NEO4J_DATABASE") or None
    graph = StoredGraph(driver, database, label, relationship, key, _catalogue())
    return Database(graph, owns_driver=driver is not server)


def _catalogue() -> Catalogue:
    """The list of analyses, as the layers below take it."""
    from neohergm.analyses.stored import restore

    return Catalogue({kind: each.storage for kind, each in ANALYSES.items()}, restore)


def check_name(what: str, name: object) -> None:
    """Refuse what cannot be a graph's label, relationship type or key."""
    if not isinstance(name, str) or not name or "\0" in name:
        raise Misconfigured(f"The {what} must be a name, not {name!r}.")
    if is_ours(name):
        raise Misconfigured(
            f"The {what} cannot be {name!r}: names that begin with 'hergm' are kept for results."
        )


def _local_driver(
    local: Server, username: str | None = None, password: str | None = None
) -> Driver:
    status = local.status()
    if not status.running or status.uri is None:
        raise Unreachable(
            "The local database is not running; start it with 'neohergm db start', or set "
            "NEO4J_URI to use a server of your own."
        )
    password = password or read_password(Path(status.password_file))
    try:
        return open_driver(status.uri, username or status.username, password)
    except Unreachable as error:
        raise Unreachable(
            "The local database does not answer yet; 'neohergm db start' waits until it does."
        ) from error
    except Misconfigured as error:
        raise Misconfigured(
            f"The local database refused the password; put the right one in {status.password_file}."
        ) from error
