"""Finding OSV records in files, folders and zips. A damaged one is noted and passed over."""

from __future__ import annotations

import gzip
import json
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from neohergm.advisories.records import Advisory, DamagedRecord, parse_advisory
from neohergm.errors import NeohergmError

_RECORD_SUFFIXES = (".json", ".json.gz", ".jsonl", ".yaml", ".yml")
_MOST_BYTES = 256 * 2**20
"""Of one unpacked file. OSV's largest records have a few megabytes; a zip bomb has gigabytes."""
_UNREADABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class Damaged:
    """A file that should have been an advisory, and why it is not."""

    file: str
    reason: str


def advisory_files(path: Path) -> list[Path]:
    """The file itself, or a folder's records and zips at any depth, but for hidden ones."""
    if not path.exists():
        raise NeohergmError(f"There is no file or folder of advisories {str(path)!r}.")
    if not path.is_dir():
        return [path]

    def refuse(error: OSError) -> None:
        raise NeohergmError(f"Cannot read {error.filename}: {error.strerror}.")

    files, seen = [], set()
    for folder, folders, names in os.walk(path, onerror=refuse, followlinks=True):
        real = os.path.realpath(folder)
        folders[:] = [] if real in seen else [name for name in folders if _is_visible(name)]
        if real not in seen:
            files += [Path(folder, name) for name in names if _is_wanted(name, ".zip")]
        seen.add(real)
    if not files:
        raise NeohergmError(f"{path} holds no advisories: no .json, .yaml or .zip file is in it.")
    return sorted(files)


def read_advisories(paths: Iterable[Path], damaged: list[Damaged]) -> Iterator[Advisory]:
    """Each record in these files and folders; those that cannot be read go to ``damaged``."""
    for file in dict.fromkeys(file for path in paths for file in advisory_files(path)):
        if file.suffix.lower() == ".zip" or (
            not _is_wanted(file.name) and zipfile.is_zipfile(file)
        ):
            yield from _zipped(file, damaged)
        else:
            yield from _records(str(file), partial(_opened, file), damaged)


def _opened(file: Path) -> IO[bytes]:
    return file.open("rb")


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "__MACOSX"))


def _is_wanted(name: str, *further: str) -> bool:
    return name.lower().endswith((*_RECORD_SUFFIXES, *further)) and _is_visible(name)


def _zipped(file: Path, damaged: list[Damaged]) -> Iterator[Advisory]:
    """A zip that does not open hides any number of records, so it is no small damage."""
    try:
        archive = zipfile.ZipFile(file)
    except (*_UNREADABLE, ValueError):
        raise NeohergmError(f"{file} is not a whole zip file; fetch it again.") from None
    with archive:
        for member in archive.infolist():
            *folders, name = member.filename.removeprefix("./").split("/")
            if not all(map(_is_visible, folders)):
                continue
            if _is_wanted(name):
                yield from _records(
                    f"{file}/{member.filename}", partial(archive.open, member), damaged
                )
            elif _is_wanted(name, ".zip"):
                raise NeohergmError(
                    f"{file} holds another zip, {member.filename}; unpack it first."
                )


def _records(
    name: str, opener: Callable[[], IO[bytes]], damaged: list[Damaged]
) -> Iterator[Advisory]:
    try:
        records = _parsed(_content(opener), name.lower())
    except DamagedRecord as error:
        damaged.append(Damaged(name, str(error)))
        return
    for place, record in enumerate(records, 1):
        try:
            yield parse_advisory(record)
        except DamagedRecord as error:
            damaged.append(
                Damaged(f"{name}, record {place}" if len(records) > 1 else name, str(error))
            )


def _content(opener: Callable[[], IO[bytes]]) -> bytes:
    try:
        with opener() as stream:
            content = stream.read(_MOST_BYTES + 1)
        if content.startswith(b"\x1f\x8b"):
            with opener() as stream, gzip.open(stream) as unpacked:
                content = unpacked.read(_MOST_BYTES + 1)
    except _UNREADABLE as error:
        reason = getattr(error, "strerror", None) or "its packing is damaged"
        raise DamagedRecord(f"it cannot be read: {reason}") from None
    if len(content) > _MOST_BYTES:
        raise DamagedRecord(f"it is over {_MOST_BYTES >> 20} MB")
    return content


def _parsed(content: bytes, name: str) -> list[object]:
    """One record, a list of them, one to a line, or the ``vulns`` of an answer of OSV's API."""
    # Ids, names and versions are ASCII, so a stray byte can spoil only a summary.
    text = content.decode(json.detect_encoding(content), errors="replace")
    if name.endswith(".jsonl"):
        return [_line(line) for line in text.split("\n") if line.strip()]
    try:
        value = _yaml(text) if name.endswith((".yaml", ".yml")) else json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno:,})" if isinstance(error, json.JSONDecodeError) else ""
        raise DamagedRecord(f"it is cut short or malformed{where}") from None
    if isinstance(value, dict) and "id" not in value:
        value = value.get("vulns", value)
    return value if isinstance(value, list) else [value]


def _line(text: str) -> object:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _yaml(text: str) -> object:
    """PyPA keeps its records as YAML. Any value but null is read as text: 1.10 is not 1.1."""
    import yaml

    try:
        loader = yaml.SafeLoader(text)
        loader.yaml_implicit_resolvers = {
            letter: [each for each in resolvers if each[0].endswith(":null")]
            for letter, resolvers in loader.yaml_implicit_resolvers.items()
        }
        return loader.get_single_data()
    except yaml.YAMLError as error:
        raise ValueError from error
