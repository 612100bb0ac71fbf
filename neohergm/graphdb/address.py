"""Which server is meant, with what password, and opening a driver on it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from neohergm.graphdb.errors import Misconfigured, Unreachable, driver_errors

if TYPE_CHECKING:
    from neo4j import Driver

_SCHEMES = ("bolt", "bolt+s", "bolt+ssc", "neo4j", "neo4j+s", "neo4j+ssc")
_CONNECTION_SECONDS = 5
"""Ample for a handshake across the world, and soon enough to hear of a wrong address."""
_RETRY_SECONDS = 2
"""For the GDS client, whose failure only means reading by Cypher; our sessions set their own."""


def password_from_environment() -> str | None:
    """``NEO4J_PASSWORD``, or else what the file ``NEO4J_PASSWORD_FILE`` holds."""
    if password := os.environ.get("NEO4J_PASSWORD"):
        return password
    if path := os.environ.get("NEO4J_PASSWORD_FILE"):
        return read_password(Path(path))
    return None


def read_password(path: Path) -> str:
    """The password in a file, without the line end that an editor adds."""
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise Misconfigured(f"The password file {path} cannot be read: {reason}.") from error


def open_driver(uri: str, username: str, password: str | None) -> Driver:
    """A driver on a server that has answered and has accepted the password."""
    from neo4j import GraphDatabase

    check_uri(uri)
    where = f"Neo4j at {uri}"
    with driver_errors(where):
        driver = GraphDatabase.driver(
            uri,
            auth=None if password is None else (username, password),
            connection_timeout=_CONNECTION_SECONDS,
            connection_acquisition_timeout=2 * _CONNECTION_SECONDS,
            max_transaction_retry_time=_RETRY_SECONDS,
            # A firewall or a restart may cut an idle connection during a long analysis.
            liveness_check_timeout=10,
            notifications_min_severity="OFF",
            telemetry_disabled=True,
        )
    try:
        with driver_errors(where):
            driver.verify_connectivity()
    except Unreachable as error:
        driver.close()
        raise Unreachable(
            f"{where} does not answer; check that it is running, and the scheme, host and Bolt "
            "port in NEO4J_URI."
        ) from error
    except BaseException:
        driver.close()
        raise
    return driver


def check_uri(uri: str) -> None:
    """Refuse a bad address without repeating it, since it may hold a password."""
    if "@" in uri:
        raise Misconfigured(
            "The Neo4j address must hold no user name or password; put them in NEO4J_USERNAME "
            "and NEO4J_PASSWORD."
        )
    try:
        parts = urlsplit(uri)
        valid = parts.scheme in _SCHEMES and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise Misconfigured(
            "The Neo4j address (NEO4J_URI) must look like bolt://localhost:7687 or "
            "neo4j+s://example.org."
        )
