"""Reading a refresh file, and checking all of it without a server."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from neohergm.analyses import ANALYSES
from neohergm.analyses.analysis import Analysis
from neohergm.analyses.settings import Declared, Settings
from neohergm.analyses.value_types import Bool, FilePath, IntList
from neohergm.database import Database, open_database
from neohergm.errors import NeohergmError, check_int, check_version, unknown
from neohergm.files.parsers import parse_toml
from neohergm.files.source import open_source
from neohergm.graph.dates import DateOptions
from neohergm.graphdb.connection import check_uri, read_password
from neohergm.graphdb.definition import GraphDefinition
from neohergm.graphdb.errors import Misconfigured
from neohergm.graphdb.loading.load import RemovalLimit
from neohergm.readers import read

VERSION = 1
DEFAULT_KEEP = 30
"""A month of nightly runs."""

_DEFINITION_KEYS = ("label", "relationship", "key", "reverse", "where", "links")
_DATE_KEYS = tuple(field.name for field in fields(DateOptions))
_TABLE_KEYS = {
    "connection": ("uri", "username", "password_file", "database"),
    "graph": (*_DEFINITION_KEYS, "undirected", *_DATE_KEYS),
    "refresh": ("keep", "seed", "threads"),
}
_SHARED_DEFAULTS = {"undirected": False, "seed": 0, "threads": None} | dict.fromkeys(_DATE_KEYS)
"""The keys that ``[graph]`` or ``[refresh]`` sets for all analyses, and each one's table for it."""
_LOADING_KEYS = ("replace", "dry_run", "max_removed")
"""The keys of ``[load]`` that go to :meth:`Database.load`. The others go to ``read``."""
_LOAD_BOOLEANS = ("replace", "dry_run", "undirected", "header", "comments", "matrix")
_LOAD_PATHS, _LOAD_LISTS = ("files", "nodes"), ("where", "exclude_path")


@dataclass(frozen=True)
class Task:
    """One analysis's table of the file, checked. ``dates`` is None if it needs none."""

    analysis: Analysis
    settings: Settings
    directed: bool
    threads: int | None
    out: Path | None
    dates: DateOptions | None = None

    @property
    def kind(self) -> str:
        """The table's name."""
        return self.analysis.kind


@dataclass(frozen=True)
class LoadTask:
    """The table ``[load]``, as the arguments of :func:`neohergm.read` and :meth:`Database.load`."""

    reading: Mapping[str, Any]
    loading: Mapping[str, Any]


@dataclass(frozen=True)
class Configuration:
    """A refresh file, checked. It contains no password, only where to find one."""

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
    with _as_misconfigured(""), ExitStack() as scratch:
        document = parse_toml(open_source(path, scratch, None))
    folder = path.absolute().parent
    analyses = {kind: analysis for kind, analysis in ANALYSES.items() if analysis.refreshable}
    with _as_misconfigured(f"In {path}: "):
        _check_top_level(document, analyses)
    tables = {}
    for name, keys in _TABLE_KEYS.items():
        with _as_misconfigured(f"In [{name}] of {path}: "):
            tables[name] = _normalised_table(document.get(name, {}), keys)
    with _as_misconfigured(f"In [connection] of {path}: "):
        connection = {key: _text(key, value) for key, value in tables["connection"].items()}
        password_file = _path(connection, "password_file", folder)
        if "uri" in connection:
            check_uri(connection["uri"])
        if password_file is not None:
            read_password(password_file)
    with _as_misconfigured(f"In [graph] of {path}: "):
        graph = GraphDefinition.of(
            **{key: value for key, value in tables["graph"].items() if key in _DEFINITION_KEYS}
        )
        shared = _shared_values(tables["graph"], _SHARED_DEFAULTS)
    with _as_misconfigured(f"In [refresh] of {path}: "):
        keep = check_int("keep", tables["refresh"].get("keep", DEFAULT_KEEP))
        shared = _shared_values(tables["refresh"], shared)
    tasks = []
    for kind in (kind for kind in analyses if kind in document):
        with _as_misconfigured(f"In [{kind}] of {path}: "):
            tasks.append(_analysis_task(analyses[kind], document[kind], shared, folder))
    load = None
    if "load" in document:
        with _as_misconfigured(f"In [load] of {path}: "):
            graph.check_loadable()
            load = _load_task(document["load"], folder)
    return Configuration(connection, password_file, graph, keep, tasks, load)


@contextmanager
def _as_misconfigured(prefix: str) -> Iterator[None]:
    """Give any error of the user's the exit code of a bad configuration, and this prefix."""
    try:
        yield
    except NeohergmError as error:
        raise Misconfigured(f"{prefix}{error}") from error


def _check_top_level(document: Mapping[str, Any], analyses: Mapping[str, Analysis]) -> None:
    version = check_int("version", document.get("version", VERSION))
    check_version("The file has", version, VERSION)
    table_names = [*_TABLE_KEYS, "load", *analyses]
    for name, value in document.items():
        if name == "version" or (name in table_names and isinstance(value, dict)):
            continue
        if name in table_names:
            raise NeohergmError(f"{name} must be one table, under the heading [{name}].")
        if isinstance(value, dict):
            raise unknown("table", name, table_names)
        _refuse_password(name)
        keys_by_table = _TABLE_KEYS | {kind: _own_keys(each) for kind, each in analyses.items()}
        for table, keys in keys_by_table.items():
            if name.replace("-", "_") in keys:
                raise NeohergmError(f"The key {name!r} belongs under a heading, such as [{table}].")
        raise unknown("key or table", name, ["version", *table_names])
    if not any(kind in document for kind in analyses):
        raise NeohergmError(
            "There is nothing to run; add one of the tables "
            f"{', '.join(f'[{kind}]' for kind in analyses)}."
        )


def _normalised_table(given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """The table with ``blocks-from`` as ``blocks_from``. An unknown key is an error."""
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
            "A password does not belong in this file; set NEO4J_PASSWORD, or put it in a file of "
            "its own and name that as password_file under [connection]."
        )


def _shared_values(table: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The values of :data:`_SHARED_DEFAULTS`: the table's own, checked, or else the defaults."""
    shared = {key: table.get(key, default) for key, default in defaults.items()}
    shared |= {key: _one_word(key, table[key]) for key in _DATE_KEYS if key in table}
    DateOptions(as_of=shared["as_of"])
    _boolean("undirected", shared["undirected"])
    check_int("seed", shared["seed"], least=0)
    if shared["threads"] is not None:
        check_int("threads", shared["threads"])
    return shared


def _own_keys(analysis: Analysis) -> list[str]:
    return [setting.key for setting in analysis.settings.declared()]


def _analysis_task(
    analysis: Analysis, given: Mapping[str, Any], defaults: Mapping[str, Any], folder: Path
) -> Task:
    table = _normalised_table(given, [*_own_keys(analysis), *_SHARED_DEFAULTS, "out"])
    shared, values = _shared_values(table, defaults), {}
    for setting in analysis.settings.declared():
        if setting.required and table.get(setting.key, []) == []:
            raise NeohergmError(f"The key {setting.key!r} is required.")
        if setting.key in table:
            values[setting.name] = _setting_value(setting, table[setting.key], folder)
    settings = analysis.settings(seed=shared["seed"], **values)
    dates = DateOptions(**{key: shared[key] for key in _DATE_KEYS})
    return Task(
        analysis,
        settings,
        directed=not (shared["undirected"] or settings.undirected()),
        threads=shared["threads"],
        out=_path(table, "out", folder),
        dates=dates if dates.requested or settings.needs_dates() else None,
    )


def _setting_value(setting: Declared, given: Any, folder: Path) -> Any:
    """A value means what it would as a flag, so ``"5"`` is a number and ``2020`` can be a name."""
    key, value_type = setting.key, setting.option.value_type
    if isinstance(value_type, Bool):
        return _boolean(key, given)
    takes_list = value_type.repeats or isinstance(value_type, IntList)
    words = _words(key, given) if takes_list else [_one_word(key, given)]
    if isinstance(value_type, FilePath):
        words = [str(folder / Path(word).expanduser()) for word in words]
    if value_type.repeats:
        return value_type.gather([value_type.parse(key, word) for word in words])
    return value_type.parse(key, ",".join(words))


def _load_task(given: Mapping[str, Any], folder: Path) -> LoadTask:
    """The keys are the flags of ``neohergm load``, except those that ``[graph]`` sets."""
    keys = [name for name in inspect.signature(read).parameters if name != "directed"]
    table = _normalised_table(given, [*keys, "undirected", *_LOADING_KEYS])
    if not table.get("files"):
        raise NeohergmError("The key 'files' is required.")
    arguments: dict[str, Any] = {}
    for key, value in table.items():
        if key in _LOAD_BOOLEANS:
            arguments[key] = _boolean(key, value)
        elif key in _LOAD_PATHS:
            arguments[key] = [folder / Path(word).expanduser() for word in _words(key, value)]
        else:
            arguments[key] = _words(key, value) if key in _LOAD_LISTS else _one_word(key, value)
    loading = {key: arguments.pop(key) for key in _LOADING_KEYS if key in arguments}
    RemovalLimit.of(loading.get("max_removed"))
    DateOptions(as_of=arguments.get("as_of"))
    if arguments.pop("undirected", False):
        arguments["directed"] = False
    return LoadTask(arguments, loading)


def _boolean(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise NeohergmError(f"{key} must be true or false, not {value!r}.")
    return value


def _words(key: str, value: object) -> list[str]:
    """A value, or each item of a list, as it would be typed on the command line."""
    items = value if isinstance(value, list) else [value]
    if not all(type(item) in (str, int, float, datetime.date, datetime.datetime) for item in items):
        raise NeohergmError(f"{key} takes text or a number, not {value!r}.")
    return [str(item) for item in items]


def _one_word(key: str, value: object) -> str:
    words = _words(key, value)
    if len(words) != 1:
        raise NeohergmError(f"{key} takes one value, not a list.")
    return words[0]


def _text(key: str, value: object) -> str:
    # The value is not printed: it could be a secret in the wrong place.
    if not isinstance(value, str) or not value or "\0" in value:
        raise NeohergmError(f"{key} must be text in quotes, and not empty.")
    return value


def _path(table: Mapping[str, Any], key: str, folder: Path) -> Path | None:
    return folder / Path(_text(key, table[key])).expanduser() if key in table else None
