"""What one SBOM or lock file lists, in the file's own terms."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from neohergm.errors import NeohergmError
from neohergm.readers.files.document import Document
from neohergm.readers.files.fields import Malformed
from neohergm.readers.files.source import damaged
from neohergm.readers.inventories.package import Package


@dataclass
class Inventory:
    """One file's packages, under the references by which its links name them.

    Attributes:
        links: Source reference, target reference and kind: normal, dev, build, optional or peer.
        roots: The references of what the file describes.
    """

    name: str
    path: Path | None = None
    format: str = ""
    packages: dict[str, Package] = field(default_factory=dict)
    links: list[tuple[str, str, str]] = field(default_factory=list)
    roots: set[str] = field(default_factory=set)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, document: Document) -> Inventory:
        """An empty inventory for a file."""
        return cls(document.name, document.source.location)

    def add(self, reference: str | None, package: Package) -> str:
        """Add a package, and return its reference: its id, if the file gives none."""
        reference = reference or package.id
        if self.packages.setdefault(reference, package).id != package.id:
            raise Malformed(f"{reference!r} stands for two different packages")
        return reference

    def lacks(self, needed: str, owner: str) -> NeohergmError:
        """The error for a lock file that leaves out a package, as a whole one never does."""
        return damaged(self.name, f"{owner} needs {needed}, which it does not list")
