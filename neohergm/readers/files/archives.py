"""The files inside a folder, a zip or a tar archive."""

from __future__ import annotations

import os
import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from neohergm.errors import NeohergmError
from neohergm.readers import limits
from neohergm.readers.files.compression import Meter, open_source, unpacked
from neohergm.readers.files.source import (
    Allowance,
    Source,
    Stream,
    damaged,
    intact,
    spool,
)

_NO_DATA = re.compile(r"(readme|licen[cs]e|copying|changelog)\b.*|.*\.md|thumbs\.db", re.IGNORECASE)


def is_folder(source: Source) -> bool:
    """Whether the source is a folder on disk."""
    return source.path is not None and source.path.is_dir()


def is_zip(source: Source) -> bool:
    """Whether the file is a zip archive, as a workbook is too."""
    return source.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(source: Source) -> bool:
    """Whether the file is a tar archive."""
    return source.head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in source.head[:512]


def is_archive(source: Source) -> bool:
    """Whether the source holds other files."""
    return is_folder(source) or is_zip(source) or is_tar(source)


def opened_zip(source: Source) -> zipfile.ZipFile:
    """The zip archive, open for as long as the reading lasts."""
    with intact(source.name):
        try:
            archive = source.scratch.enter_context(zipfile.ZipFile(source.on_disk()))
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
            raise damaged(source.name, "its list of contents cannot be read") from None
    _check_count(source, len(archive.infolist()))
    return archive


def members(source: Source) -> list[Source]:
    """The data files in an archive or folder, without hidden files and read-me files."""
    if is_folder(source):
        return list(_folder_members(source))
    if is_zip(source):
        archive = opened_zip(source)
        names = sorted(name for name in archive.namelist() if _holds_data(name))
        return [unpacked(zip_member(source, archive, name)) for name in names]
    copies = [(name, spool(stream, source.scratch)) for name, stream in _tar_streams(source)]
    return [unpacked(source.inner(name, partial(_open, path))) for name, path in sorted(copies)]


def streams(source: Source) -> Iterator[tuple[str, Stream]]:
    """Each member's name and bytes in one pass, with no copy; a plain file gives itself."""
    if not is_folder(source) and is_tar(source):
        yield from _tar_streams(source)
        return
    for member in members(source) if is_archive(source) else [source]:
        with member.open() as stream:
            yield member.name, stream


def zip_member(source: Source, archive: zipfile.ZipFile, name: str) -> Source:
    """One file of a zip archive."""
    entry = archive.getinfo(name)
    Allowance(source.name, entry.compress_size).spend(entry.file_size)
    meter = Meter(source.allowance)

    @contextmanager
    def opener() -> Iterator[Stream]:
        try:
            stream = archive.open(name)
        except (RuntimeError, ValueError):
            raise NeohergmError(
                f"{source.name} is encrypted, or packed in an unusual way; unpack it first."
            ) from None
        with stream:
            yield meter.watching(stream)

    return source.inner(f"{source.name}/{name}", opener)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _folder_members(source: Source) -> Iterator[Source]:
    count = 0
    for folder, inner_folders, names in os.walk(source.on_disk()):
        inner_folders[:] = sorted(filter(_holds_data, inner_folders))
        for name in sorted(filter(_holds_data, names)):
            count += 1
            _check_count(source, count)
            if Path(folder, name).is_file():
                yield open_source(Path(folder, name), source.scratch, source.encoding)


def _tar_streams(source: Source) -> Iterator[tuple[str, Stream]]:
    with source.open() as stream:
        with tarfile.open(fileobj=cast(IO[bytes], stream), mode="r|", bufsize=2**16) as archive:
            for count, entry in enumerate(archive, 1):
                _check_count(source, count)
                if entry.issparse():
                    source.allowance.spend(entry.size)
                if entry.isfile() and _holds_data(entry.name):
                    content = cast(Stream, archive.extractfile(entry))
                    yield f"{source.name}/{entry.name.removeprefix('./')}", content
            # tarfile takes the end of the bytes for the end of the archive.
            if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:
                raise damaged(source.name, "it has no end mark")
        while stream.read(limits.MEGABYTE):  # The checksum of compressed bytes comes last.
            pass


def _holds_data(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not (hidden or name.endswith("/") or _NO_DATA.fullmatch(path.name))


def _check_count(source: Source, count: int) -> None:
    if count > limits.MEMBERS:
        raise NeohergmError(
            f"{source.name} holds over {limits.MEMBERS:,} files; name those that you mean."
        )
