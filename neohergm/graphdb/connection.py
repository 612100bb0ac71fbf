"""One graph in one Neo4j database: queries on it, quoted names, and the driver's errors as ours."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from neohergm.errors import NeohergmError
from neohergm.graphdb.names import Names
from neohergm.graphdb.storage import Catalogue

if TYPE_CHECKING:
    from neo4j import Driver, Record, Session
    from neo4j.exceptions import Neo4jError


class Unreachable(NeohergmError):
    """The server is down, or went away."""

    exit_code = 3


class Misconfigured(NeohergmError):
    """The address, the password or the database's name is wrong."""

    exit_code = 2


class QueryFailed(NeohergmError):
    """The server refused a query; ``code`` is its status code."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class TooLarge(QueryFailed):
    """A transaction needed more memory than the server allows it."""


@dataclass(frozen=True)
class StoredGraph:
    """The nodes with one label, told apart by one key, and the links of one type among them.

    ``database`` is None for the user's home database.
    """

    driver: Driver
    database: str | None
    label: str
    relationship: str
    key: str
    catalogue: Catalogue

    @property
    def names(self) -> Names:
        """The label, relationship type and key together."""
        return Names(self.label, self.relationship, self.key)

    @contextmanager
    def session(self, **settings: Any) -> Iterator[Session]:
        """A session of the driver; its errors leave the block as ours."""
        defaults: dict[str, Any] = {
            "database": self.database,
            "notifications_min_severity": "OFF",
            # On a cluster, each session then sees what the earlier ones wrote.
            "bookmark_manager": self.driver.execute_query_bookmark_manager,
        }
        with driver_errors(), self.driver.session(**defaults | settings) as session:
            yield session

    def query(self, text: str, /, **parameters: Any) -> list[Record]:
        """Run one statement in a transaction of its own, and never a second time."""
        with self.session() as session:
            return list(session.run(text, parameters))


def quote(name: str) -> str:
    """A label, relationship type or property name as Cypher, whatever characters it holds."""
    # Cypher expands \uXXXX before it parses, even between backticks.
    return "`" + name.replace("\\", "\\u005C").replace("`", "``") + "`"


def is_ours(name: str) -> bool:
    """Whether a label, relationship type or property name is of the kind that analyses write."""
    return name.startswith(("hergm", "Hergm", "HERGM_"))


@contextmanager
def driver_errors(where: str = "Neo4j") -> Iterator[None]:
    """Turn the driver's errors into one sentence each."""
    from neo4j import exceptions

    try:
        yield
    except exceptions.Neo4jError as error:
        raise _refusal(error, where) from error
    except exceptions.ConfigurationError as error:
        raise Misconfigured(f"The connection settings are wrong: {_line(error)}.") from error
    except (
        exceptions.ServiceUnavailable,
        exceptions.SessionExpired,
        exceptions.ConnectionPoolError,
    ) as error:
        raise Unreachable(
            f"The connection to {where} was lost; check that it is running, and try again."
        ) from error


def _refusal(error: Neo4jError, where: str) -> NeohergmError:
    code, reason = error.code or "", _line(error.message)
    name = code.rpartition(".")[2]
    if name in ("Unauthorized", "AuthenticationRateLimit"):
        return Misconfigured(
            f"{where} refused the user name or password; check NEO4J_USERNAME and NEO4J_PASSWORD."
        )
    if name == "DatabaseNotFound":
        return Misconfigured(f"{where} has no such database; check NEO4J_DATABASE ({reason}).")
    if name == "DatabaseUnavailable":
        return Unreachable(f"The database on {where} is not available; try again once it is up.")
    if "OutOfMemory" in name or name == "TransactionMemoryLimit":
        setting = "dbms" if name != "TransactionMemoryLimit" else "db"
        limit = "total.max" if setting == "dbms" else "max"
        return TooLarge(
            f"{where} has too little memory for this; raise server.memory.heap.max_size and "
            f"{setting}.memory.transaction.{limit} (for the local database, start it with --heap).",
            code,
        )
    return QueryFailed(f"{where} refused a query: {reason}.", code)


def _line(message: object) -> str:
    return str(message).strip().partition("\n")[0].rstrip(".")
