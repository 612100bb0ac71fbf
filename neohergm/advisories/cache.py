"""An index of parsed advisories in the user's cache, keyed on the content of their files.

An audit needs the advisories of a few hundred packages, out of hundreds of thousands. The first
audit of a set of files parses them all and writes an index; later ones read only what they need.

An index file has three parts:

1. The records: one compressed JSON array for each advisory and package.
2. The table: a row of ``(key, offset, length)`` for each record, where ``key`` is the CRC-32 of
   the package's key; then the totals and the damaged advisories, as JSON.
3. A footer with the offset and the checksum of the table.

A file that fails any checksum is built again, and an audit works without the cache if need be.
"""

from __future__ import annotations

import hashlib
import json
import os
import struct
import tempfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
import platformdirs

import neohergm
from neohergm.advisories.matching import (
    AdvisoryIndex,
    Coverage,
    RecordSelection,
    Totals,
    package_key,
)
from neohergm.advisories.osv import (
    Advisory,
    Affected,
    DamagedAdvisory,
    advisory_files,
    parse_time,
    read_advisories,
)
from neohergm.advisories.packages import PackageVersion
from neohergm.files.inputs import note_input

MIN_BYTES = 2**18
"""Advisories smaller than this in all are parsed in less time than an index would save."""
_MAX_INDEXES = 8
"""The least recently used are deleted."""
_FOOTER = struct.Struct("<QQI")
"""The table's offset, its number of rows, and its CRC-32."""


def load_index(
    paths: Sequence[Path], packages: Collection[PackageVersion]
) -> tuple[AdvisoryIndex, list[DamagedAdvisory]]:
    """The advisories on these packages, and all the damaged ones, through the cache."""
    with suppress(OSError):
        files = list(dict.fromkeys(file for path in paths for file in advisory_files(path)))
        if all(map(Path.is_file, files)) and sum(f.stat().st_size for f in files) >= MIN_BYTES:
            return _load_cached(files, packages)
    damaged: list[DamagedAdvisory] = []
    return AdvisoryIndex(read_advisories(paths, damaged), packages), damaged


def _load_cached(
    files: Sequence[Path], packages: Collection[PackageVersion]
) -> tuple[AdvisoryIndex, list[DamagedAdvisory]]:

    folder = platformdirs.user_cache_path("neohergm", appauthor=False) / "advisory-index"
    for file in files:
        note_input(file)
    digest = content_digest(files)
    path = folder / digest
    with suppress(OSError, ValueError, zlib.error, struct.error), path.open("rb") as stream:
        loaded = _read(stream, packages)
        with suppress(OSError):
            os.utime(path)
        return loaded
    folder.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=folder, suffix=".partial")
    try:
        with os.fdopen(handle, "w+b") as new:
            _write(new, files)
            loaded = _read(new, packages)
        if content_digest(files) == digest:  # Otherwise a file changed while it was read.
            Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    with suppress(OSError):
        for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-_MAX_INDEXES]:
            old.unlink()
    return loaded


def content_digest(paths: Sequence[Path]) -> str:
    """A hash of the advisories, of their paths (which messages name), and of their parser."""
    files = [file for path in paths for file in advisory_files(path)]
    total = hashlib.sha256(neohergm.__version__.encode())
    for file in (*sorted(Path(__file__).parent.glob("*.py")), *files):
        total.update(os.fsencode(file) + b"\0")
        with file.open("rb") as stream:
            total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()[:32]


def _write(stream: IO[bytes], files: Sequence[Path]) -> None:
    damaged: list[DamagedAdvisory] = []
    selection, table, offset = RecordSelection(), array("Q"), 0
    rows_of: dict[str, range] = {}
    for advisory in filter(selection.add, read_advisories(files, damaged)):
        first = len(table) // 3
        for key, content in () if advisory.withdrawn else _encode(advisory):
            table.extend((_hash(key), offset, stream.write(content)))
            offset += len(content)
        rows_of[advisory.id] = range(first, len(table) // 3)
    current = [row for rows in rows_of.values() for row in rows]
    rows = np.array(table, "<u8").reshape(-1, 3)[current]
    totals = selection.totals()
    summary = {
        "totals": [totals.count, totals.withdrawn, _format_time(totals.newest)],
        "coverage": {
            name: [each.count, each.own, _format_time(each.newest), sorted(each.releases)]
            for name, each in totals.coverage.items()
        },
        "damaged": [[each.file, each.reason, each.id] for each in damaged],
    }
    tail = rows.tobytes() + json.dumps(summary).encode()
    stream.write(tail + _FOOTER.pack(offset, len(rows), zlib.crc32(tail, len(rows))))


def _read(
    stream: IO[bytes], packages: Collection[PackageVersion]
) -> tuple[AdvisoryIndex, list[DamagedAdvisory]]:
    end = stream.seek(-_FOOTER.size, os.SEEK_END)
    offset, count, checksum = _FOOTER.unpack(stream.read())
    stream.seek(min(offset, end))
    tail = stream.read()[: -_FOOTER.size]
    if not tail or zlib.crc32(tail, count) != checksum:
        raise ValueError("The index is damaged.")
    table = np.frombuffer(tail, "<u8", 3 * count).reshape(-1, 3)
    summary = json.loads(tail[table.nbytes :])
    wanted = [_hash(package_key(each.ecosystem.name, each.name)) for each in packages]
    records = []
    for _, start, length in table[np.isin(table[:, 0], np.array(wanted, "<u8"))].tolist():
        stream.seek(start)
        records.append(json.loads(zlib.decompress(stream.read(length))))
    coverage = {
        name: Coverage(total, own, parse_time(newest), frozenset(releases))
        for name, (total, own, newest, releases) in summary["coverage"].items()
    }
    total, withdrawn, newest = summary["totals"]
    totals = Totals(total, withdrawn, parse_time(newest), coverage)
    damaged = [DamagedAdvisory(*each) for each in summary["damaged"]]
    return AdvisoryIndex(_decode(records), packages, totals), damaged


def _encode(advisory: Advisory) -> Iterator[tuple[str, bytes]]:
    """For each package of an advisory, its key and its record."""
    shared = [advisory.id, advisory.aliases, advisory.upstream, advisory.summary, advisory.details]
    shared.append(_format_time(advisory.modified))
    entries = defaultdict(list)
    for each in advisory.affected:
        fields = each.ecosystem, each.release, each.name, each.ranges, each.versions
        entries[package_key(each.ecosystem, each.name)].append((*fields, each.kind, each.ratings))
    for key, affected in entries.items():
        yield key, zlib.compress(json.dumps([*shared, affected]).encode(), 1)


def _decode(records: Iterable[list[Any]]) -> Iterator[Advisory]:
    """The advisories, each with its entries on all the packages that were read."""
    shared, entries = {}, defaultdict(list)
    for name, *fields, affected in records:
        shared[name] = fields
        for ecosystem, release, package, ranges, versions, kind, ratings in affected:
            events = tuple(tuple((event, version) for event, version in each) for each in ranges)
            entries[name].append(
                Affected(ecosystem, release, package, events, tuple(versions), kind, tuple(ratings))
            )
    for name, (aliases, upstream, summary, details, modified) in shared.items():
        names = name, tuple(aliases), tuple(upstream)
        yield Advisory(*names, summary, details, parse_time(modified), False, tuple(entries[name]))


def _hash(key: str) -> int:
    """A collision only reads a record too many, which the index then leaves out."""
    return zlib.crc32(key.encode(errors="replace"))


def _format_time(time: datetime | None) -> str:
    return "" if time is None else time.isoformat()
