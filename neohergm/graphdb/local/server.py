"""Starting and stopping the server in a home."""

from __future__ import annotations

import hashlib
import logging
import re
import secrets
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import psutil
from filelock import FileLock

from neohergm.errors import NeohergmError, argument, check_int, warn
from neohergm.graphdb.errors import Unreachable
from neohergm.graphdb.local import jars, processes
from neohergm.graphdb.local.home import HOST, Choices, Home, write_private
from neohergm.runtime import progress

logger = logging.getLogger(__name__)

_MEGABYTE = 2**20
_MIN_HEAP_MB = 256  # Below this, Neo4j with GDS has no room to work in.
_MAX_INITIAL_HEAP_MB = 6144  # Growing is slow, but with more a small graph would only waste memory.
_START_SECONDS = 900  # Recovery after a kill can take minutes.
_STOP_SECONDS = 120  # Time for the last checkpoint, which spares the next start a recovery.
_ANSWER_SECONDS = 10.0  # Longer than Java pauses to collect garbage on a healthy server.
_BOLT_HANDSHAKE = bytes.fromhex("6060b017 00040405") + bytes(12)  # Offers versions 5.0 to 5.4.
_PORT_ATTEMPTS = 3  # Another program may take a free port before the server does.
_MAX_PORT = 65535
_HASH_ITERATIONS = 1024  # Neo4j's own number.


@dataclass(frozen=True)
class Status:
    """Whether the local database runs, and how to reach it; no addresses while it is stopped.

    ``frozen`` is true, and ``running`` false, if its process is there but does not answer.
    """

    running: bool
    uri: str | None
    browser: str | None
    username: str
    password_file: str
    home: str
    pid: int | None
    frozen: bool = False


@dataclass(frozen=True)
class Server:
    """The Neo4j of one home.

    Attributes:
        home: Its folder.
        release: What to run; by default the pinned release.
        gds: Whether to load Graph Data Science.
        ports: The Bolt and HTTP ports to take if they are free.
        settings: Extra settings of Neo4j.
        java_options: Extra options of the JVM.
    """

    home: Home
    release: jars.Release | None = None
    gds: bool = True
    ports: tuple[int | None, int | None] = (7687, 7474)
    settings: Mapping[str, str] = field(default_factory=dict)
    java_options: Sequence[str] = processes.TUNED_C2

    def status(self) -> Status:
        """What is known without asking the server."""
        choices, process = self.home.choices(), processes.find(self.home)
        known = process is not None and choices.bolt_port is not None
        return Status(
            running=process is not None,
            uri=f"bolt://{HOST}:{choices.bolt_port}" if known else None,
            browser=f"http://{HOST}:{choices.http_port}/browser/" if known else None,
            username="neo4j",
            password_file=str(self.home.password_file),
            home=str(self.home.folder),
            pid=None if process is None else process.pid,
        )

    def checked_status(self) -> Status:
        """:meth:`status`, after asking a server that has started whether it still answers."""
        status, port = self.status(), self.home.choices().bolt_port
        if status.running and port and self._has_started() and not _answers_handshake(port):
            return replace(status, running=False, frozen=True)
        return status

    def start(
        self, *, heap: str | None = None, bolt_port: int | None = None, http_port: int | None = None
    ) -> Status:
        """Start it unless it runs already, and wait until it answers. Arguments are remembered."""
        if heap is not None:
            _megabytes(heap)
        for name, port in (("bolt_port", bolt_port), ("http_port", http_port)):
            if port is not None and check_int(name, port) > _MAX_PORT:
                raise NeohergmError(f"{name} must be at most {_MAX_PORT}, not {port}.")
        if bolt_port is not None and bolt_port == http_port:
            raise NeohergmError(f"Bolt and HTTP cannot share port {bolt_port}; give two ports.")
        with self.locked():
            return self.start_locked(heap, bolt_port, http_port)

    def stop(self) -> bool:
        """Stop it and wait until it is gone; False if it was not running."""
        if processes.find(self.home) is None:
            return False
        with self.locked():
            return self.stop_locked()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make other starts and stops of this home wait."""

        try:
            self.home.create()
            with FileLock(self.home.folder / "server.lock"):
                yield
        except OSError as error:
            raise NeohergmError(
                f"The local database cannot use {error.filename or self.home.folder}: "
                f"{error.strerror or error}."
            ) from error

    def start_locked(
        self, heap: str | None = None, bolt_port: int | None = None, http_port: int | None = None
    ) -> Status:
        """:meth:`start`, for a caller that holds the lock."""
        last = self.home.choices()
        running = processes.find(self.home)
        if running is not None and (
            last.bolt_port is None or self._log_contains("shutdown initiated")
        ):
            self.stop_locked()
        elif running is not None and self._wait_for(running):
            if self.checked_status().frozen:
                raise Unreachable(
                    f"The local database (process {running.pid}) is frozen and does not answer; "
                    "stop it with 'neohergm db stop', and start it again."
                )
            if heap not in (None, last.heap):
                warn("The local database runs already; stop it first to change its heap.")
            if bolt_port not in (None, last.bolt_port) or http_port not in (None, last.http_port):
                raise NeohergmError(
                    f"The local database runs already, on ports {last.bolt_port} (Bolt) and "
                    f"{last.http_port} (HTTP); stop it first to change them."
                )
            return self.status()
        wanted = Choices(
            heap=heap or last.heap,
            wanted_bolt_port=bolt_port or last.wanted_bolt_port,
            wanted_http_port=http_port or last.wanted_http_port,
        )
        self._choose_ports(wanted, last)  # A port that is taken makes the download pointless.
        release = self.release or jars.Release.read()
        processes.java_program()  # Without it the download would be in vain.
        jars.fetch(release)
        logger.info("Starting Neo4j %s in %s.", release.version, self.home.folder)
        self._ensure_password()
        self.home.install_imported()
        for _ in range(_PORT_ATTEMPTS):
            if self._launch(release, self._choose_ports(wanted, last)):
                return self.status()
            if not self._log_contains("already in use"):  # Another program took a port just now.
                break
        raise Unreachable(
            f"The local database did not start: {processes.failure_cause(self._console())} "
            f"(see {self.home.console_log})."
        )

    def stop_locked(self) -> bool:
        """:meth:`stop`, for a caller that holds the lock."""
        process = processes.find(self.home)
        if process is None:
            return False
        try:
            with progress.task("Stopping Neo4j"):
                processes.terminate(process, _STOP_SECONDS)
        except psutil.AccessDenied as error:
            raise NeohergmError(
                "Another user started the local database; stop it as them."
            ) from error
        return True

    def _choose_ports(self, wanted: Choices, last: Choices) -> Choices:
        """The ports that the user asked for, or else the usual ones, the last ones or any."""
        bolt, http = wanted.wanted_bolt_port, wanted.wanted_http_port
        for name, port in (("bolt_port", bolt), ("http_port", http)):
            if port is not None and (bolt == http or not _is_free(port)):
                raise NeohergmError(
                    f"The local database cannot listen on port {port}, which is in use or "
                    f"reserved; choose another with {argument(name)}."
                )
        bolt = bolt or _free_port([self.ports[0], last.bolt_port], taken=http)
        http = http or _free_port([self.ports[1], last.http_port], taken=bolt)
        return replace(wanted, bolt_port=bolt, http_port=http)

    def _ensure_password(self) -> None:
        if self.home.password_file.exists():
            return
        if (self.home.data / "databases" / "system").exists():
            raise NeohergmError(
                f"The local database's password is gone; put it back in {self.home.password_file}, "
                f"or remove {self.home.data} to begin again with no data."
            )
        password = secrets.token_hex(16)
        (self.home.data / "dbms").mkdir(parents=True, exist_ok=True)
        write_private(self.home.data / "dbms" / "auth.ini", _initial_user(password))
        write_private(self.home.password_file, password)

    def _launch(self, release: jars.Release, choices: Choices) -> bool:
        memory = psutil.virtual_memory().total // _MEGABYTE
        heap = _megabytes(choices.heap) if choices.heap else default_heap(memory)
        plugins = (release.folder if self.gds else self.home.folder) / "plugins"
        settings = {
            "server.directories.plugins": str(plugins),
            "server.memory.pagecache.size": f"{heap // 3}m",
            **release.settings,
            **self.settings,
        }
        self.home.configure(choices, settings)
        child = processes.launch(
            self.home,
            [plugins, release.folder / "lib"],
            release.main_class,
            [f"-Xms{min(heap, _MAX_INITIAL_HEAP_MB)}m", f"-Xmx{heap}m", *self.java_options],
        )
        try:
            return self._wait_for(psutil.Process(child.pid))
        except psutil.NoSuchProcess:
            return False

    def _wait_for(self, process: psutil.Process) -> bool:
        """True once it has started, False if it ends first.

        Only its log can tell: whatever answers on its port may be some other server.
        """
        deadline = time.monotonic() + _START_SECONDS
        with progress.task("Starting Neo4j"):
            while processes.is_alive(process):
                if self._has_started():
                    return True
                if time.monotonic() > deadline:
                    raise Unreachable(
                        f"The local database is still not up; see {self.home.console_log}."
                    )
                time.sleep(0.1)
        return False

    def _has_started(self) -> bool:
        return self._log_contains(" Started.") or not self.home.console_log.exists()

    def _log_contains(self, words: str) -> bool:
        return words in self._console()

    def _console(self) -> str:
        log = self.home.console_log
        return log.read_text(encoding="utf-8", errors="replace") if log.exists() else ""


def _initial_user(password: str) -> str:
    """The line that ``neo4j-admin dbms set-initial-password`` writes, after seconds of starting."""
    salt = secrets.token_bytes(32)
    digest = salt + password.encode()
    for _ in range(_HASH_ITERATIONS):
        digest = hashlib.sha256(digest).digest()
    return f"neo4j:SHA-256,{digest.hex()},{salt.hex()},{_HASH_ITERATIONS}:\n"


def _answers_handshake(port: int) -> bool:
    """Whether Bolt's handshake is answered. The system accepts connections for a frozen server."""
    try:
        with socket.create_connection((HOST, port), _ANSWER_SECONDS) as connection:
            connection.sendall(_BOLT_HANDSHAKE)
            return bool(connection.recv(4))
    except OSError:
        return False


def default_heap(memory: int) -> int:
    """The heap for so many megabytes of memory: half up to 4 GB, or a quarter if that is more."""
    return max(min(memory // 2, 4096), memory // 4)


def _megabytes(heap: str) -> int:
    match = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?([mg])i?b?", heap.strip().lower())
    size = int(float(match[1]) * (1024 if match[2] == "g" else 1)) if match else 0
    if size < _MIN_HEAP_MB:
        raise NeohergmError(
            f"The heap must be a size from {_MIN_HEAP_MB}m up, like 8g, not {heap!r}."
        )
    return size


def _free_port(wanted: Sequence[int | None], taken: int | None = None) -> int:
    """The first of those ports that is free, or else any free one."""
    for port in wanted:
        if port and port != taken and _is_free(port):
            return port
    while (port := _bind(HOST, 0)) and port == taken:
        pass
    if port is None:
        raise NeohergmError(f"The local database cannot listen on {HOST}; no port is free.")
    return port


def _is_free(port: int) -> bool:
    # Some systems let a program bind loopback on a port that another has on all addresses.
    return bool(_bind(HOST, port) and _bind("", port))


def _bind(host: str, port: int) -> int | None:
    with socket.socket() as probe:
        if not psutil.WINDOWS:  # There the option lets a port be taken from its holder.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError:
            return None
        return int(probe.getsockname()[1])
