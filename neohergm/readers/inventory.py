"""What SBOMs and lock files have in common: packages known by URL, and links between them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from packageurl import PackageURL

from neohergm.errors import NeohergmError, listed, warn
from neohergm.readers.documents import Malformed
from neohergm.readers.parts import DANGLING, Builder, Part
from neohergm.readers.settings import Settings
from neohergm.readers.sources import damaged


@dataclass
class Package:
    """A node. ``is_local`` says that its id means something only inside its own file."""

    id: str
    values: dict[str, object]
    is_local: bool = False


@dataclass
class Inventory:
    """One file's packages, under the references by which its links name them.

    Attributes:
        links: Source reference, target reference and kind: normal, dev, build, optional or peer.
        roots: The references of what the file describes.
    """

    name: str
    packages: dict[str, Package] = field(default_factory=dict)
    links: list[tuple[str, str, str]] = field(default_factory=list)
    roots: set[str] = field(default_factory=set)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def add(self, reference: str | None, package: Package) -> str:
        """Add a package, and return its reference: its id, if the file gives none."""
        reference = reference or package.id
        if self.packages.setdefault(reference, package).id != package.id:
            raise Malformed(f"{reference!r} stands for two different packages")
        return reference

    def lacks(self, needed: str, owner: str) -> NeohergmError:
        """The error for a lock file that leaves out a package, as a whole one never does."""
        return damaged(self.name, f"{owner} needs {needed}, which it does not list")


def described(
    purl: str | None, group: str | None, name: str | None, version: str | None, **values: object
) -> Package:
    """A package as an SBOM describes it: known by its URL, or failing that by name and version."""
    try:
        url = PackageURL.from_string(purl) if purl else None
    except ValueError:
        url = None
    if url is not None:
        return _package(
            url, name or url.name, version or url.version, group or url.namespace, values
        )
    if not (purl or name):
        raise Malformed("a package has neither a name nor a package URL")
    full_name = "/".join(filter(None, (group, name))) + (f"@{version}" if version else "")
    values = {"name": name, "version": version, "group": group, **values}
    return Package(purl or full_name, values, is_local=not (purl or version))


def locked(
    ecosystem: str,
    name: str,
    version: str | None,
    qualifiers: Mapping[str, str] | None = None,
    **values: object,
) -> Package:
    """A package in a lock file, under the URL that an SBOM would give it."""
    group, _, short_name = name.rpartition("/")
    try:
        url = PackageURL(ecosystem, group or None, short_name, version, dict(qualifiers or {}))
    except ValueError:
        raise Malformed(f"{name!r} is not a package name") from None
    return _package(url, short_name, version, group or None, values)


def _package(
    url: PackageURL, name: str, version: str | None, group: str | None, values: Mapping[str, object]
) -> Package:
    known = {"name": name, "version": version, "group": group, "ecosystem": url.type}
    return Package(url.to_string(), {**known, **values})


def merged(inventories: Sequence[Inventory], settings: Settings) -> Part:
    """The files as one graph, in which packages with one URL are one node."""
    _check_links(inventories)
    builder = Builder(inventories[0].name, settings, ["kind"])
    files_with = Counter(
        node for each in inventories for node in {package.id for package in each.packages.values()}
    )
    roots = set()
    for inventory in inventories:
        ids = {}
        for reference, package in inventory.packages.items():
            clashes = package.is_local and files_with[package.id] > 1
            ids[reference] = f"{package.id} ({inventory.name})" if clashes else package.id
            builder.add_node(ids[reference], package.values)
        roots |= {ids[reference] for reference in inventory.roots if reference in ids}
        builder.dropped += inventory.dropped
        for source, target, kind in inventory.links:
            if source in ids and target in ids:
                builder.add_link(ids[source], ids[target], kind)
            else:
                builder.dropped[DANGLING] += 1
    for node in builder.nodes:
        builder.add_node(node, {"root": node in roots})
    part = builder.part()
    part.notes += [note for inventory in inventories for note in inventory.notes]
    return part


def _check_links(inventories: Sequence[Inventory]) -> None:
    bare = [inventory.name for inventory in inventories if not inventory.links]
    names = bare[0] if len(bare) == 1 else f"Each of {listed(bare, 5)}"
    if len(bare) == len(inventories):
        raise NeohergmError(
            f"{names} has no dependency section, or an empty one, so there is no graph to read; "
            "make it with a tool that records dependencies, or give the project's lock file."
        )
    if bare:
        warn(f"{names} has no dependency section, or an empty one, and adds only its packages.")
