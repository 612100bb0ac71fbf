"""What SBOMs and lock files have in common: packages known by URL, and links between them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from packageurl import PackageURL
from packaging.utils import canonicalize_name

from neohergm.errors import NeohergmError, listed, warn
from neohergm.readers.documents import Malformed
from neohergm.readers.parts import DANGLING, Builder, Part
from neohergm.readers.settings import Settings
from neohergm.readers.sources import damaged

# Generators differ on whether they write these qualifiers of a package URL.
_DEFAULTS = {("maven", "type", "jar"), ("golang", "type", "module"), ("gem", "platform", "ruby")}
_ORIGINS = {"checksum", "download_url", "file_name", "vcs_url", "goarch", "goos"}


@dataclass
class Package:
    """A node.

    Attributes:
        is_local: Whether its id means something only inside its own file.
        short_id: Its id without where it came from, which serves unless its file has a twin.
        spelling: Its package URL as the file has it.
    """

    id: str
    values: dict[str, object]
    is_local: bool = False
    short_id: str | None = None
    spelling: str | None = None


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
        package = _package(
            url, name or url.name, version or url.version, group or url.namespace, values
        )
        package.spelling = purl
        return package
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
    if url.type == "pypi":  # Lock files write zope.interface as zope-interface.
        url = url._replace(name=canonicalize_name(url.name))
    stated = {
        key: value
        for key, value in (url.qualifiers or {}).items()
        if (url.type, key, value) not in _DEFAULTS
    }
    # Nothing but its origin tells what a generic package is.
    telling = stated.keys() if url.type == "generic" else stated.keys() - _ORIGINS
    whole = url._replace(qualifiers=stated).to_string()
    short = url._replace(qualifiers={key: stated[key] for key in telling}).to_string()
    return Package(whole, {**known, **values}, short_id=short)


def merged(inventories: Sequence[Inventory], settings: Settings) -> Part:
    """The files as one graph, in which packages with one URL are one node."""
    _check_links(inventories)
    builder = Builder(inventories[0].name, settings, ["kind"])
    files_with = Counter(
        node for each in inventories for node in {package.id for package in each.packages.values()}
    )
    roots: Counter[str] = Counter()
    aliases = {}
    for inventory in inventories:
        ids = _node_ids(inventory, files_with)
        for reference, package in inventory.packages.items():
            builder.add_node(ids[reference], package.values)
            if package.spelling:
                aliases[package.spelling] = ids[reference]
        roots.update({ids[reference] for reference in inventory.roots if reference in ids})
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
    part.aliases = {alias: node for alias, node in aliases.items() if alias not in builder.nodes}
    if shared := sorted(node for node, files in roots.items() if files > 1):
        part.notes.append(f"Projects that several files describe were merged: {listed(shared, 3)}.")
    return part


def _node_ids(inventory: Inventory, files_with: Mapping[str, int]) -> dict[str, str]:
    """The id of the node behind each of a file's references."""
    twins = defaultdict(set)
    for package in inventory.packages.values():
        twins[package.short_id].add(package.id)
    ids = {}
    for reference, package in inventory.packages.items():
        if package.is_local and files_with[package.id] > 1:
            ids[reference] = f"{package.id} ({inventory.name})"
        elif package.short_id and len(twins[package.short_id]) == 1:
            ids[reference] = package.short_id
        else:
            ids[reference] = package.id
    return ids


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
