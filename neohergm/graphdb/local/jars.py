"""A pinned release of Neo4j and GDS, and fetching its jars into the user's cache."""

from __future__ import annotations

import hashlib
import logging
import shutil
import sys
import time
import tomllib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from neohergm.errors import NeohergmError, counted
from neohergm.runtime import progress

logger = logging.getLogger(__name__)

PINNED = Path(__file__).with_name("neo4j.toml")
_GDS_GROUP = "org.neo4j.gds"
_DOWNLOAD_THREADS = 4  # More make name look-ups fail on some networks.
_TRIES = 3
"""Rides out a dropped connection, and costs a machine that is offline only a few seconds."""


@dataclass(frozen=True)
class Jar:
    """One file, by its Maven coordinates ``group:artifact:version[:classifier]``."""

    coordinates: str
    size: int
    sha256: str

    @property
    def place(self) -> Path:
        """Where it lies in a release's folder; Neo4j seeks procedures only in ``plugins``."""
        folder = "plugins" if self.coordinates.startswith(f"{_GDS_GROUP}:") else "lib"
        # Neo4j Browser is found by the start of its file's name, so the group comes last.
        group, _, rest = self.coordinates.partition(":")
        return Path(folder, f"{rest.replace(':', '-')}-{group}.jar")

    def is_at(self, path: Path) -> bool:
        """Whether that file is this jar, whole and unchanged."""
        return path.is_file() and path.stat().st_size == self.size and sha256(path) == self.sha256


@dataclass(frozen=True)
class Release:
    """A server's version, its main class, the settings that only it needs, and its jars."""

    version: str
    main_class: str
    settings: Mapping[str, str]
    jars: tuple[Jar, ...]

    @classmethod
    def read(cls, path: Path = PINNED) -> Release:
        """The release in a file that ``scripts/pin_jars.py`` wrote."""
        pinned = tomllib.loads(path.read_text(encoding="utf-8"))
        jars = tuple(Jar(*row) for row in pinned["jars"])
        return cls(pinned["version"], pinned["main_class"], pinned["settings"], jars)

    @property
    def folder(self) -> Path:
        """Its folder in the user's cache. Another list of jars gets another folder."""
        from platformdirs import user_cache_path

        digest = hashlib.sha256("".join(jar.sha256 for jar in self.jars).encode()).hexdigest()
        return user_cache_path("neohergm", appauthor=False) / f"neo4j-{self.version}-{digest[:8]}"


def sha256(path: Path) -> str:
    """A file's SHA-256 sum."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fetch(release: Release) -> None:
    """Check every jar in the release's folder, and download those that are absent or damaged."""
    from filelock import FileLock

    folder = release.folder
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "download.lock"):
        missing = [jar for jar in release.jars if not jar.is_at(folder / jar.place)]
        if not missing:
            return
        size = sum(jar.size for jar in missing)
        logger.info(
            "Downloading Neo4j %s and GDS, once: %s, %.0f MB.",
            *(release.version, counted(len(missing), "file"), size / 1e6),
        )
        with progress.task("Downloading Neo4j", size) as advance, _connections_kept():
            pool = ThreadPoolExecutor(_DOWNLOAD_THREADS)
            try:
                for jar in pool.map(lambda jar: _download(jar, folder), missing):
                    advance(jar.size)
            finally:
                pool.shutdown(cancel_futures=True)
                shutil.rmtree(folder / "incoming", ignore_errors=True)


@contextmanager
def _connections_kept() -> Iterator[None]:
    """Have jgo send its requests through one session; it has no setting for that.

    By itself it connects twice for each jar, and reading the trusted certificates each time takes
    far longer than the jars do. A jgo that is built otherwise is left as it is.
    """
    import jgo.maven  # noqa: F401 (it brings the module below)

    names = getattr(sys.modules.get("jgo.util.http"), "__dict__", {})
    if (requests := names.get("requests")) is None:
        yield
        return
    with requests.Session() as session:
        names["requests"] = SimpleNamespace(**vars(requests) | {"request": session.request})
        try:
            yield
        finally:
            names["requests"] = requests


def _download(jar: Jar, folder: Path) -> Jar:
    """A jar takes its place only once its sum is right, so no half of one is ever run."""
    from jgo.maven import MavenContext

    group, name, version, *classifier = jar.coordinates.split(":")
    context = MavenContext(repo_cache=folder / "incoming", timeout=30)
    artifact = context.project(group, name).at_version(version).artifact(*classifier)
    for attempt in range(_TRIES):
        time.sleep(attempt)
        artifact.cached_path.unlink(missing_ok=True)  # jgo would take a short file as cached.
        try:
            path = artifact.resolve()
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            continue
        if jar.is_at(path):
            (folder / jar.place).parent.mkdir(exist_ok=True)
            path.replace(folder / jar.place)
            return jar
        reason = "its SHA-256 sum is not the pinned one"
    raise NeohergmError(
        f"{jar.coordinates} could not be downloaded ({reason}); check the network and run "
        "'neohergm db start' again, which keeps what it has."
    )
