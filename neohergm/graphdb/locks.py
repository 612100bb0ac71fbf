"""Locks that no crash leaves behind.

A lock is a write that an open transaction holds on a ``HergmLock`` node. The server frees it as
soon as the client's connection closes. The holder deletes the node in that same transaction, so
one stays only after a crash, and the next holder takes it away.
"""

from __future__ import annotations

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from neohergm.errors import NeohergmError
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.errors import QueryFailed, Unreachable, driver_errors

if TYPE_CHECKING:
    from neo4j import Transaction

Value = TypeVar("Value")

_ATTEMPTS = 8
"""With pauses that double from 0.1 s, about 13 s: longer than most writers hold a lock."""
_COLLISIONS = ("DeadlockDetected", "EntityNotFound", "Outdated")
_PATIENCE_SECONDS = 1.0
"""How long a refresh waits for its lock, which is ample for that of a killed one to be freed."""
_HEARTBEAT_SECONDS = 30.0
"""Half of the minute after which common load balancers close an idle connection."""


class Busy(NeohergmError):
    """Another refresh is running."""

    exit_code = 4


class LockLost(Unreachable):
    """The connection that held a lock is gone."""


class _Missed(Exception):
    """The lock's node went away while we waited for it."""


def write_alone(graph: StoredGraph, work: Callable[[Transaction], Value]) -> Value:
    """Run ``work`` in one transaction, after waiting until no other of ours is changing runs.

    It is tried again if it collides with someone else's writes or loses its server, so doing it
    twice must be harmless. The driver's own retries would also repeat a commit that lacks memory.
    """
    try:
        return _write_alone(graph, work)
    except Unreachable:
        raise
    except NeohergmError:
        with suppress(NeohergmError):  # The rollback has brought the lock's node back.
            _write_alone(graph, lambda _: None)
        raise


def _write_alone(graph: StoredGraph, work: Callable[[Transaction], Value]) -> Value:
    failures = 0
    while True:
        _offer(graph, "publish")  # After a lost connection, this waits for a leader.
        try:
            with graph.session() as session:
                transaction = session.begin_transaction(timeout=0)
                _take(transaction, "publish")
                value = work(transaction)
                transaction.commit()
                return value
        except _Missed:
            continue
        except (QueryFailed, Unreachable) as error:
            failures += 1
            lasting = isinstance(error, QueryFailed) and not error.code.endswith(_COLLISIONS)
            if lasting or isinstance(error, LockLost) or failures == _ATTEMPTS:
                raise
            time.sleep(0.05 * 2**failures)


@contextmanager
def refresh_lock(graph: StoredGraph) -> Iterator[Callable[[], None]]:
    """Be the only refresh on the graph's labels, or raise :class:`Busy`.

    Yields a function that raises if the lock has been lost, as in a restart of the server.
    """
    with ExitStack() as held:
        checks = [
            held.enter_context(_holding(graph, "refresh", label, _take_unless_held))
            for label in graph.definition.labels
        ]

        def confirm() -> None:
            for check in checks:
                check()

        yield confirm


def load_lock(graph: StoredGraph) -> AbstractContextManager[Callable[[], None]]:
    """Wait to be the only load onto the graph's label. Yields as :func:`refresh_lock` does."""
    return _holding(graph, "load", graph.definition.label, lambda _, *held: _take(*held[:2]))


def labels_with_locks(graph: StoredGraph, job: str) -> list[str]:
    """The labels that a ``refresh`` or a ``load`` is running on, or that one was killed on."""
    records = graph.read(
        "MATCH (l:HergmLock) WHERE l.name STARTS WITH $prefix RETURN DISTINCT l.name",
        prefix=f"{job} ",
    )
    return [name.partition(" ")[2] for (name,) in records]


@contextmanager
def _holding(
    graph: StoredGraph,
    job: str,
    label: str,
    take: Callable[[StoredGraph, Transaction, str, str], None],
) -> Iterator[Callable[[], None]]:
    from neo4j.exceptions import DriverError, Neo4jError

    name = f"{job} {label}"
    while True:  # A miss means that another holder has just come and gone.
        _offer(graph, name)
        token = uuid.uuid4().hex
        with graph.session() as session:
            metadata = {"neohergm": name, "token": token}
            transaction = session.begin_transaction(metadata=metadata, timeout=0)
            try:
                take(graph, transaction, name, token)
            except _Missed:
                continue
            try:
                with _kept_alive(transaction, job) as confirm:
                    yield confirm
            finally:
                # If this fails the lock is gone already, and its node is the next holder's.
                with suppress(DriverError, Neo4jError):
                    transaction.commit()
            return


def _offer(graph: StoredGraph, name: str) -> None:
    """Make sure that there is a node to lock."""
    graph.write("MERGE (:HergmLock {name: $name})", name=name)


def _take(transaction: Transaction, name: str) -> None:
    """Wait for the lock.

    Two clients may each have made a node of this name, so a holder must hold every one of them.
    """
    parameters = {"name": name, "holder": uuid.uuid4().hex}
    try:
        with driver_errors():
            transaction.run(
                "MATCH (l:HergmLock {name: $name}) WITH l ORDER BY elementId(l) "
                "SET l.holder = $holder",
                parameters,
            ).consume()
            held = transaction.run(
                "MATCH (l:HergmLock {name: $name}) RETURN l.holder = $holder", parameters
            ).value()
    except QueryFailed as error:
        if error.code.endswith(_COLLISIONS):
            raise _Missed from error
        raise
    if not held or not all(held):
        raise _Missed
    transaction.run(
        "MATCH (l:HergmLock {name: $name, holder: $holder}) DELETE l", parameters
    ).consume()


def _take_unless_held(graph: StoredGraph, transaction: Transaction, name: str, token: str) -> None:
    """Cypher has no "lock or fail", so we watch our own transaction and end it if it is blocked."""
    with ThreadPoolExecutor(1) as pool:
        taking = pool.submit(_take, transaction, name)
        while not wait([taking], _PATIENCE_SECONDS).done:
            if end_transaction(graph, token, status="Blocked"):
                wait([taking])
                raise _busy(name)
    try:
        taking.result()
    except QueryFailed as error:
        if error.code.endswith("LockAcquisitionTimeout"):
            raise _busy(name) from error
        raise


def end_transaction(graph: StoredGraph, token: str, status: str = "") -> bool:
    """End our transaction that bears this token, if its status begins so; say if there was one."""
    found = graph.query(
        "SHOW TRANSACTIONS YIELD transactionId, metaData, status "
        "WHERE metaData.token = $token AND status STARTS WITH $status RETURN transactionId",
        token=token,
        status=status,
    )
    if found:
        graph.query("TERMINATE TRANSACTIONS $id", id=found[0][0])
    return bool(found)


def _busy(name: str) -> Busy:
    label = name.partition(" ")[2]
    return Busy(f"Another refresh of the {label!r} nodes is running; try again after it.")


@contextmanager
def _kept_alive(transaction: Transaction, job: str) -> Iterator[Callable[[], None]]:
    """Use the connection now and then, since firewalls and load balancers close idle ones."""
    turn, done, lost = threading.Lock(), threading.Event(), threading.Event()

    def ping() -> None:
        with turn:
            if lost.is_set():
                return
            try:
                with driver_errors():
                    transaction.run("RETURN 1").consume()
            except NeohergmError:
                lost.set()

    def beat() -> None:
        while not done.wait(_HEARTBEAT_SECONDS):
            ping()

    def confirm() -> None:
        ping()
        if lost.is_set():
            raise LockLost(
                f"This {job} lost its connection to Neo4j, and its lock with that, so it "
                "writes nothing more; run it again."
            )

    heart = threading.Thread(target=beat, name="neohergm-lock", daemon=True)
    heart.start()
    try:
        yield confirm
    finally:
        done.set()
        heart.join()
