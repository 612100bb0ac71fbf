"""Reading text in any common encoding and with any line ending, as UTF-8."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from neohergm.errors import NeohergmError, argument, warn
from neohergm.files import limits
from neohergm.files.limits import LimitExceeded
from neohergm.files.source import Source, Stream, damaged

BLOCK_BYTES = 8 * limits.MEGABYTE
"""Large enough to hide the overhead of a call to Arrow, and small compared with a graph."""

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "gb18030", "big5"]
_MIN_DETECTION_BYTES = 40  # In a few words, any code page can pass for another.
_WESTERN_SYMBOLS = "€£©®™°µ§«»‘’“”–—…·×\xa0"

_VALUE_SEPARATORS = b",;[{<>=\n"
"""In every format that is read, one of these stands between two values."""


def parse_encoding(encoding: str | None) -> str | None:
    """Python's name for a text encoding."""
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise NeohergmError(
            f"There is no encoding {encoding!r}; common ones are utf-8, cp1252, cp1251 and gbk."
        ) from None
    return codecs.lookup(encoding).name


def opening_text(source: Source) -> str:
    """The start of the text, decoded roughly: enough to recognise a format by."""
    encoding = _declared_encoding(source.head) or source.encoding or "utf-8"
    try:
        text = source.head.decode(encoding, errors="replace")
    except UnicodeError:
        text = source.head.decode(errors="replace")
    return text.lstrip("\ufeff").replace("\r", "\n")


def text_blocks(source: Source) -> Iterator[bytes]:
    """The text as UTF-8 in blocks of whole lines, with no byte-order mark."""
    encoding = _declared_encoding(source.head) or source.encoding
    with source.open() as stream:
        chunks = _utf8_chunks(stream, encoding, source.name)
        blocks = _as_utf8(whole_lines(_normalize_line_ends(chunks), source.name), source, encoding)
        yield next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        yield from blocks


def read_bytes(source: Source) -> bytes:
    """All the bytes of a document, if it is small enough to be parsed in memory."""
    chunks, size = [], 0
    with source.open() as stream:
        while chunk := stream.read(limits.MEGABYTE // 16):
            chunks.append(chunk)
            size += len(chunk)
            if size > limits.MAX_DOCUMENT_BYTES:
                raise LimitExceeded(
                    f"{source.name} is over {limits.MAX_DOCUMENT_BYTES // limits.MEGABYTE:,} MB, "
                    "the limit for any file but a table; split it, or give links as CSV or Parquet."
                )
    if source.layers and size > limits.FREE_VALUES:
        others = sum(len(chunk.translate(None, _VALUE_SEPARATORS)) for chunk in chunks)
        source.budget.check_values(size - others)
    return b"".join(chunks)


def read_text(source: Source) -> str:
    """All the text of a document, with its line endings unchanged."""
    content = read_bytes(source)
    encoding = _declared_encoding(content) or source.encoding
    if encoding not in (None, "utf-8"):
        content = b"".join(_transcoded([content], encoding, source.name))
    return next(_as_utf8([content], source, encoding)).decode("utf-8-sig")


def read_lines(source: Source) -> list[str]:
    """The lines of a document, without their ends."""
    return re.split(r"\r*\n|\r", read_text(source))


def chunks_of(stream: Stream) -> Iterator[bytes]:
    """A stream's bytes in large pieces."""
    while chunk := stream.read(BLOCK_BYTES):
        yield chunk


def whole_lines(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """The same bytes, cut only after line ends."""
    rest = b""
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        if end:
            if len(rest) + chunk.find(b"\n") > limits.MAX_LINE_BYTES:
                raise too_long(name)
            yield b"".join((rest, memoryview(chunk)[:end]))
            rest = b""
        rest += chunk[end:]
        if len(rest) > limits.MAX_LINE_BYTES:
            raise too_long(name)
    if rest:
        yield rest


def line_count(block: bytes) -> int:
    """The line ends in a block; ``bytes.count`` is several times slower."""
    content, step = np.frombuffer(block, np.uint8), limits.MEGABYTE // 8  # To stay in the cache.
    parts = (content[start : start + step] for start in range(0, len(content), step))
    return sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)


def too_long(name: str) -> LimitExceeded:
    """The error for a line or cell past the limit."""
    return LimitExceeded(
        f"{name} has a line or quoted cell of over {limits.MAX_LINE_BYTES // limits.MEGABYTE} MB, "
        "which is past the limit; check that it is a table and that its quotes are closed."
    )


def _declared_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark states, or that the zero bytes of UTF-16 show."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None


def _normalize_line_ends(chunks: Iterable[bytes]) -> Iterator[bytes]:
    pending = b""
    for chunk in chunks:
        if pending or b"\r" in chunk:
            chunk = pending + chunk
            # The next chunk may begin with the "\n" of this one's last line end.
            pending = b"\r" * (2 if chunk.endswith(b"\r\r") else chunk.endswith(b"\r"))
            chunk = chunk.removesuffix(pending).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
            chunk = chunk.replace(b"\r", b"\n")
        yield chunk
    yield b"\n" * len(pending)


def _utf8_chunks(stream: Stream, encoding: str | None, name: str) -> Iterator[bytes]:
    """The bytes as UTF-8 if their encoding is known, and otherwise as they are."""
    if encoding is None or encoding == "utf-8":
        return chunks_of(stream)
    return _transcoded(chunks_of(stream), encoding, name)


def _transcoded(chunks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for chunk in itertools.chain(chunks, [b""]):
        try:
            yield decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError:
            if not chunk:
                raise damaged(name, "it ends inside a character") from None
            raise NeohergmError(
                f"{name} is not all in {encoding}; name its encoding with {argument('encoding')}."
            ) from None


def _as_utf8(blocks: Iterable[bytes], source: Source, known: str | None) -> Iterator[bytes]:
    """Check the blocks; if the first bytes beyond ASCII are not UTF-8, find the code page."""
    line = 1
    code_page = None
    for block in blocks:
        if code_page is None and not block.isascii():
            try:
                block.decode()
                known = "utf-8"
            except UnicodeDecodeError as error:
                line += block.count(b"\n", 0, error.start)
                if known or _is_mostly_utf8(block):
                    raise NeohergmError(
                        f"Line {line:,} of {source.name} has a byte that is not UTF-8, though the "
                        f"rest is; fix that line, or name the encoding with "
                        f"{argument('encoding')}."
                    ) from None
                code_page = source.encoding = _guess_code_page(block, source.name, line)
        line += line_count(block)
        yield b"".join(_transcoded([block], code_page, source.name)) if code_page else block


def _is_mostly_utf8(block: bytes) -> bool:
    runs = re.findall(r"[^\0-\x7f]+", block[: limits.MEGABYTE].decode(errors="replace"))
    return 2 * sum("\ufffd" not in run for run in runs) >= len(runs) > 0


def _guess_code_page(block: bytes, name: str, line: int) -> str:
    """The most likely code page. No file states its own, so the user is warned of the guess."""
    lines = list(itertools.islice((row for row in block.split(b"\n") if not row.isascii()), 500))
    sample = b"\n".join(lines)[: limits.MEGABYTE]
    encoding = "cp1252" if _looks_western(sample) else _detect_code_page(sample)
    if encoding is None:
        raise NeohergmError(
            f"Line {line:,} of {name} is not UTF-8, and its encoding is unclear; "
            f"name it with {argument('encoding')}."
        )
    words = re.findall(r"\w*[^\0-\x7f]+\w*", lines[0][:4096].decode(encoding, errors="replace"))
    example = f", which gives {words[0][:40]!r} in line {line:,}" if words else ""
    warn(
        f"{name} is not UTF-8 and was read as {encoding}{example}; "
        f"if that is wrong, name the encoding with {argument('encoding')}."
    )
    return encoding


def _looks_western(sample: bytes) -> bool:
    """Western text has its accents one or two at a time."""
    runs = re.findall(r"[^\0-\x7f]+", sample.decode("cp1252", errors="replace"))
    return all(
        len(run) <= (3 if run.isalpha() else 2)
        and all(character.isalpha() or character in _WESTERN_SYMBOLS for character in run)
        for run in runs
    )


def _detect_code_page(sample: bytes) -> str | None:
    """The code page in which the sample reads as a language; a few words are too few to tell."""
    from charset_normalizer import from_bytes

    # Ids and numbers would outweigh the few words that show the language.
    words = b" ".join(re.findall(rb"(?<![@-\xff])[@-\x7f]*+[\x80-\xff][@-\xff]*", sample))
    matches = from_bytes(words, cp_isolation=_CODE_PAGES)
    best = matches.best()
    is_enough = len(re.findall(rb"[\x80-\xff]", sample)) >= _MIN_DETECTION_BYTES
    return best.encoding if best is not None and (is_enough or len(matches) == 1) else None
