"""The four kinds of format that a module can declare as its ``FORMAT``, and their errors."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from neohergm.errors import NeohergmError
from neohergm.files.document import Document, Syntax
from neohergm.files.fields import Malformed
from neohergm.files.source import DamagedFile

if TYPE_CHECKING:
    from neohergm.files.source import Source
    from neohergm.graph.network import Network
    from neohergm.readers.inventories.inventory import Inventory
    from neohergm.readers.settings import ReadSettings
    from neohergm.readers.subgraph import Subgraph
    from neohergm.readers.tables.table import IsHeader, Table


class UnsupportedFormat(NeohergmError):
    """A file that is not damaged, but is in none of the formats."""


class MergeConflict(DamagedFile):
    """A file with the markers of an unresolved merge."""


class NothingReadable(NeohergmError):
    """The input has projects, but none of them could be read.

    Attributes:
        network: An empty network, whose ``services.unread`` lists those projects.
    """

    def __init__(self, message: str, network: Network) -> None:
        super().__init__(message)
        self.network = network


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes:
        name: What the summary of a reading calls it.
        recognises: Whether a file of the right syntax shows that it is in this format.
        is_table: Whether it is also a plain table, and is read as one if the user names columns.
    """

    name: str
    recognises: Callable[[Document], object]
    is_table: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class InventoryFormat(Format):
    """An SBOM or lock file: one project's packages, whose ids depend on the other files too.

    Attributes:
        markers: Patterns, one of which its opening text contains. In a folder, they select the
            files with unusual names that are worth parsing; plain text is cheap, and is tried
            anyway. A pattern that begins with fixed text is found ten times as fast.
        by_name_in_folders: Whether, in a folder, it needs its usual name or a marker.
    """

    read: Callable[[Document], Inventory]
    markers: str | tuple[str, ...] = ()
    by_name_in_folders: bool = field(default=False, kw_only=True)

    def is_marked(self, text: str) -> bool:
        """Whether the text contains one of the markers."""
        patterns = (self.markers,) if isinstance(self.markers, str) else self.markers
        return any(re.search(each, text) for each in patterns)


@dataclass(frozen=True)
class GraphFormat(Format):
    """A file that contains a graph under ids of its own."""

    read: Callable[[Document, ReadSettings], Subgraph]


@dataclass(frozen=True)
class EcosystemFormat(Format):
    """A format whose files are read together, as they refer to each other.

    Attributes:
        companions: The stems of its other files, which on their own look like any table.
    """

    read: Callable[[Sequence[Source], ReadSettings], Subgraph]
    companions: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableFormat(Format):
    """Rows and columns, which list either links or nodes.

    Attributes:
        open: The table; its last argument says whether nodes are wanted.
        holds_nodes: Whether a file of links has a table of nodes too.
    """

    open: Callable[[Source, IsHeader, ReadSettings, bool], Table]
    holds_nodes: Callable[[Source, ReadSettings], object] = lambda source, settings: False


@contextmanager
def reporting_damage(document: Document) -> Iterator[None]:
    """Turn a reader's ``Malformed`` into an error that names the file, or its merge conflict."""
    try:
        yield
    except Malformed as error:
        check_merge_conflicts(document)
        problem = f"breaks the rules of its format: {error}"
        raise DamagedFile(f"{document.name} {problem}.", f"it {problem}") from None
    except DamagedFile:
        check_merge_conflicts(document)
        raise


def check_merge_conflicts(document: Document) -> None:
    """Refuse a text that has the markers of an unresolved merge."""
    try:
        is_text = document.syntax not in (Syntax.ARCHIVE, Syntax.BINARY)
        lines = document.line_numbers(r"<{7}(?<![^\n]<{7})(?: |\n)") if is_text else []
    except NeohergmError:  # It cannot be read at all, which the caller reports.
        return
    if lines:
        syntax = (
            ""
            if document.syntax is Syntax.TEXT
            else f", so it is not valid {document.syntax.value}"
        )
        problem = f"has the markers of a merge conflict in line {lines[0]:,}{syntax}"
        raise MergeConflict(f"{document.name} {problem}; resolve the conflict.", f"it {problem}")
