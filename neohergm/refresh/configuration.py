"""Reading a refresh file, and checking all of it without a server."""

from __future__ import annotations

import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neohergm.analyses import ANALYSES
from neohergm.analyses.analysis import Analysis
from neohergm.analyses.settings import Settings
from neohergm.database import Database, open_database
from neohergm.errors import NeohergmError, check_version, check_whole, unknown
from neohergm.graphdb.address import check_uri, read_password
from neohergm.graphdb.definition import GraphDefinition
from neohergm.graphdb.errors import Misconfigured
from neohergm.refresh.loading import LoadTask, load_keys, load_task
from neohergm.refresh.tables import keys_of, settings_in

VERSION = 1
DEFAULT_KEEP = 30
"""A month of nightly runs."""

_GRAPH_NAMES = ("label", "relationship", "key", "reverse", "where", "links")
_KEYS = {
    "connection": ("uri", "username", "password_file", "database"),
    "graph": (*_GRAPH_NAMES, "undirected"),
    "refresh": ("keep", "seed", "threads"),
}
_SHARED_KEYS = ("seed", "threads", "undirected", "out")
"""The flags of every analysis that its table may set too."""


@dataclass(frozen=True)
class Task:
    """One analysis's table of the file, checked."""

    analysis: Analysis
    settings: Settings
    directed: bool
    threads: int | None
    out: Path | None

    @property
    def kind(self) -> str:
        """The table's name."""
        return self.analysis.kind


@dataclass(frozen=True)
class Configuration:
    """A refresh file, checked. It holds no password, only where to find one."""

    connection: Mapping[str, str]
    password_file: Path | None
    graph: GraphDefinition
    keep: int
    tasks: Sequence[Task]
    load: LoadTask | None = None

    def connect(self) -> Database:
        """Open the graph; what the file does not say comes from the environment."""
        return open_database(
            self.graph,
            self.connection.get("uri"),
            username=self.connection.get("username"),
            password=None if self.password_file is None else read_password(self.password_file),
            database=self.connection.get("database"),
        )


def read_configuration(path: Path) -> Configuration:
    """The file's settings, or :class:`Misconfigured` with the first mistake in it."""
    document = _parse(path)
    folder = path.absolute().parent
    analyses = {kind: each for kind, each in ANALYSES.items() if each.refreshable}
    with _blaming(f"In {path}"):
        _check_outline(document, analyses)
    tables = {}
    for name, keys in _KEYS.items():
        with _blaming(f"In [{name}] of {path}"):
            tables[name] = _table(document.get(name, {}), keys)
    with _blaming(f"In [connection] of {path}"):
        connection = {key: _text(key, value) for key, value in tables["connection"].items()}
        password_file = _path(connection, "password_file", folder)
        if "uri" in connection:
            check_uri(connection["uri"])
        if password_file is not None:
            read_password(password_file)
    with _blaming(f"In [graph] of {path}"):
        graph = GraphDefinition.of(
            **{k: v for k, v in tables["graph"].items() if k in _GRAPH_NAMES}
        )
        shared = _shared(tables["graph"], {"undirected": False, "seed": 0, "threads": None})
    with _blaming(f"In [refresh] of {path}"):
        keep = check_whole("keep", tables["refresh"].get("keep", DEFAULT_KEEP))
        shared = _shared(tables["refresh"], shared)
    tasks = []
    for kind in (kind for kind in analyses if kind in document):
        with _blaming(f"In [{kind}] of {path}"):
            tasks.append(_task(analyses[kind], document[kind], shared, folder))
    load = None
    if "load" in document:
        with _blaming(f"In [load] of {path}"):
            graph.check_loadable()
            load = load_task(_table(document["load"], load_keys()), folder)
    return Configuration(connection, password_file, graph, keep, tasks, load)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except NeohergmError as error:
        raise Misconfigured(f"{place}: {error}") from error


def _parse(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise Misconfigured(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeError as error:
        raise Misconfigured(f"{path} is not UTF-8 text; save it as that.") from error
    except tomllib.TOMLDecodeError as error:
        raise Misconfigured(f"{path} is not valid TOML: {error}.") from error


def _check_outline(document: Mapping[str, Any], analyses: Mapping[str, Analysis]) -> None:
    version = check_whole("version", document.get("version", VERSION))
    check_version("The file has", version, VERSION)
    names = [*_KEYS, "load", *analyses]
    for name, value in document.items():
        if name == "version" or (name in names and isinstance(value, dict)):
            continue
        if name in names:
            raise NeohergmError(f"{name} must be one table, under the heading [{name}].")
        if isinstance(value, dict):
            raise unknown("table", name, names)
        _refuse_password(name)
        homes = _KEYS | {kind: keys_of(each.settings) for kind, each in analyses.items()}
        for home, keys in homes.items():
            if name.replace("-", "_") in keys:
                raise NeohergmError(f"The key {name!r} belongs under a heading, such as [{home}].")
        raise unknown("key or table", name, ["version", *names])
    if not any(kind in document for kind in analyses):
        raise NeohergmError(
            "There is nothing to run; add one of the tables "
            f"{', '.join(f'[{kind}]' for kind in analyses)}."
        )


def _table(given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """The table under its keys' own spelling; ``blocks-from`` is ``blocks_from``."""
    table = {}
    for name, value in given.items():
        key = name.replace("-", "_")
        if key not in keys:
            _refuse_password(key)
            raise unknown("key", name, keys)
        if key in table:
            raise NeohergmError(f"The key {key!r} is given twice; remove one.")
        table[key] = value
    return table


def _refuse_password(key: str) -> None:
    if key.lower() == "password":
        raise NeohergmError(
            "A password does not belong in this file; set NEO4J_PASSWORD, or name a file that "
            "holds it as password_file under [connection]."
        )


def _text(key: str, value: object) -> str:
    # The value is not repeated: it could be a secret in the wrong place.
    if not isinstance(value, str) or not value or "\0" in value:
        raise NeohergmError(f"{key} must be text in quotes, and not empty.")
    return value


def _path(table: Mapping[str, Any], key: str, folder: Path) -> Path | None:
    return folder / Path(_text(key, table[key])).expanduser() if key in table else None


def _shared(table: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    shared = {key: table.get(key, default) for key, default in defaults.items()}
    if not isinstance(shared["undirected"], bool):
        raise NeohergmError(f"undirected must be true or false, not {shared['undirected']!r}.")
    check_whole("seed", shared["seed"], least=0)
    if shared["threads"] is not None:
        check_whole("threads", shared["threads"])
    return shared


def _task(
    analysis: Analysis, given: Mapping[str, Any], defaults: Mapping[str, Any], folder: Path
) -> Task:
    table = _table(given, [*keys_of(analysis.settings), *_SHARED_KEYS])
    shared = _shared(table, defaults)
    settings = settings_in(table, analysis.settings, shared["seed"], folder)
    directed = not (shared["undirected"] or settings.undirected())
    return Task(analysis, settings, directed, shared["threads"], _path(table, "out", folder))
