"""The local database: a real Neo4j with GDS and Browser, for a user without Docker or Java."""

from __future__ import annotations

from urllib.parse import quote, urlencode

from neohergm.graphdb.local.home import Home
from neohergm.graphdb.local.server import Server, Status

__all__ = ["Status", "browser_link", "start", "status", "stop"]


def start(*, heap: str | None = None) -> Status:
    """Start the local database unless it runs already, and wait until it answers."""
    return Server(Home.default()).start(heap=heap)


def stop() -> bool:
    """Stop the local database; False if it was not running."""
    return Server(Home.default()).stop()


def status() -> Status:
    """Whether the local database runs, and how to reach it."""
    return Server(Home.default()).status()


def browser_link(status: Status, query: str) -> str:
    """An address that opens Neo4j Browser on the running database, with the query typed in."""
    server = str(status.uri).replace("://", f"://{status.username}@")
    fields = {"dbms": server, "cmd": "edit", "arg": query}
    return f"{status.browser}?{urlencode(fields, safe=':/@', quote_via=quote)}"
