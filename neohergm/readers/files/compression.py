"""Opening a file, wherever it is and however it is compressed."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from neohergm.errors import NeohergmError
from neohergm.readers.files.source import Allowance, Source, Stream, intact, spool


def open_source(file: str | Path | IO[Any], scratch: ExitStack, encoding: str | None) -> Source:
    """A path, ``-`` for standard input, or an open file; ``scratch`` owns any temporary copy."""
    location = None
    if isinstance(file, str) and file == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise NeohergmError("'-' reads standard input, but nothing is piped into it.")
        name, path = "standard input", spool(getattr(sys.stdin, "buffer", sys.stdin), scratch)
    elif isinstance(file, str | Path):
        name, path = str(file), Path(file).expanduser()
        with intact(name):
            if not path.exists():
                raise NeohergmError(f"There is no file {name!r}.")
            if not path.is_file() and not path.is_dir():  # A pipe can be read only once.
                with path.open("rb") as pipe:
                    path = spool(pipe, scratch)
            else:
                location = path.resolve()
    elif hasattr(file, "read"):
        name, path = str(getattr(file, "name", "the open file")), spool(file, scratch)
    else:
        raise NeohergmError(
            f"A {type(file).__name__} is not a file; pass a path, or use neohergm.as_network()."
        )
    allowance = Allowance(name, path.stat().st_size)
    source = Source(name, lambda: path.open("rb"), allowance, scratch, path, encoding, 0, location)
    return source if path.is_dir() else unpacked(source)


def _arrow_codec(name: str) -> Callable[[Any], Any]:
    def opened(stream: Any) -> Any:
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(stream, mode="r"), name)

    return opened


_CODECS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _arrow_codec("zstd"),
    rb"\x04\x22\x4d\x18": _arrow_codec("lz4"),
}


def unpacked(source: Source) -> Source:
    """The file without its layers of compression."""
    codec = next((codec for magic, codec in _CODECS.items() if re.match(magic, source.head)), None)
    if codec is None:
        return source
    meter = Meter(source.allowance)

    @contextmanager
    def opener() -> Iterator[Stream]:
        # The bytes taken so far set a limit of their own, so that a large bomb shows at once.
        so_far = Allowance(source.name, 0)
        with source.opener() as packed, codec(_Counted(packed, so_far.earn)) as stream:
            yield meter.watching(_Counted(stream, so_far.spend))

    return unpacked(source.inner(source.name, opener))


@dataclass
class Meter:
    """Charges a layer's bytes to the allowance, once however often they are read."""

    allowance: Allowance
    furthest: int = 0

    def watching(self, stream: Stream) -> Stream:
        """The stream, with its bytes counted."""
        position = 0

        def advance(count: int) -> None:
            nonlocal position
            position += count
            self.allowance.spend(max(0, position - self.furthest))
            self.furthest = max(position, self.furthest)

        return _Counted(stream, advance)


@dataclass
class _Counted:
    stream: Stream
    report: Callable[[int], None]
    closed: bool = False

    def read(self, size: int, /) -> bytes:
        chunk = self.stream.read(size)
        self.report(len(chunk))
        return chunk

    def close(self) -> None:
        self.closed = True
