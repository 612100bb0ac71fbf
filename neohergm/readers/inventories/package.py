"""A package, under the URL by which every file knows it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from neohergm.readers.files.fields import Malformed

if TYPE_CHECKING:
    from packageurl import PackageURL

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


def described(
    purl: str | None, group: str | None, name: str | None, version: str | None, **values: object
) -> Package:
    """A package as an SBOM describes it: known by its URL, or failing that by name and version."""
    from packageurl import PackageURL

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
    from packageurl import PackageURL

    group, _, short_name = name.rpartition("/")
    try:
        url = PackageURL(ecosystem, group or None, short_name, version, dict(qualifiers or {}))
    except ValueError:
        raise Malformed(f"{name!r} is not a package name") from None
    return _package(url, short_name, version, group or None, values)


def _package(
    url: PackageURL, name: str, version: str | None, group: str | None, values: Mapping[str, object]
) -> Package:
    from packaging.utils import canonicalize_name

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
