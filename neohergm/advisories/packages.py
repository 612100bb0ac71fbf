"""Which published package a node is, under the name and version that advisories use."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from packageurl import PackageURL

from neohergm.advisories.ecosystems import ECOSYSTEMS, Ecosystem, find_ecosystem
from neohergm.graph.network import Network

ATTRIBUTES = (
    *("purl", "ecosystem", "group", "name", "version", "epoch", "origin"),
    *("distro", "upstream", "upstream_version"),
)
"""The node attributes that can identify a package."""

_PLAIN_URL = re.compile(
    r"pkg:(npm|pypi|golang|cargo|maven)/(?:([\w.-]+(?:/[\w.-]+)*)/)?([a-z0-9][a-z0-9.-]*)@([\w.-]+)",
    re.ASCII,
)
"""Most URLs have nothing to unescape or normalise, and the library takes twenty times as long."""
_PRIVATE_REGISTRY = "it comes from a private registry, which public advisories do not cover"
_UNPUBLISHED = {
    "path": "it is a project's own code, not a published package",
    "git": "it comes from a git repository, not from the registry",
    "url": "it comes from a URL, not from the registry",
    "registry": _PRIVATE_REGISTRY,
}
"""Why a package with this ``origin`` attribute cannot be looked up."""
_GEM_PLATFORM = re.compile(
    r"-(?:x86|x64|i[3-6]86|amd64|arm|aarch64|universal|java|jruby|mingw|mswin|powerpc|ppc|s390"
    r"|sparc|riscv|loongarch|mips|wasm|ruby$).*"
)
_GO_STANDARD_LIBRARY = ("std", "go")
"""What SBOMs and ``go mod graph`` call the module that OSV calls ``stdlib``."""


class PackageVersion(NamedTuple):
    """A version of a published package; in a Linux distribution, of its source package.

    Attributes:
        releases: The releases of its distribution that its files name.
        has_source_name: Whether its file says which source package it was built from.
        ignore_case: Whether its name comes only from a package URL, which may be lower-cased.
    """

    ecosystem: Ecosystem
    name: str
    version: str
    releases: tuple[str, ...] = ()
    has_source_name: bool = False
    ignore_case: bool = False


def identify_packages(network: Network) -> Iterator[PackageVersion | str]:
    """For each node its package, or the reason why it cannot be looked up."""
    present = [name for name in ATTRIBUTES if name in network.attributes]
    columns = [network.attributes[name].astype("string").fillna("").tolist() for name in present]
    rows = zip(network.ids.tolist(), _in_lock_file(network), *columns, strict=True)
    for node, in_lock_file, *values in rows:
        attributes = {name: value for name, value in zip(present, values, strict=True) if value}
        yield identify_package(str(node), attributes, in_lock_file)


def _in_lock_file(network: Network) -> list[bool]:
    """Whether a package manager's own file lists each node, and so spells its name exactly."""
    listed = np.zeros(network.node_count, bool)
    if (services := network.services) is not None:
        is_locked = np.array([any(each.managers) for each in services.records], bool)
        listed[services.nodes[is_locked[services.service_of]]] = True
    return list(listed.tolist())


def package_url(text: str) -> PackageURL | None:
    """Parse an id as a package URL, without any ``(folder)`` that the id ends in."""
    if plain := _PLAIN_URL.fullmatch(text):
        return PackageURL._make((*plain.groups(), {}, None))
    if text[:4] != "pkg:":
        return None
    text = text.partition(" (")[0]
    if path := re.match(r"pkg:/*(?:npm|golang|composer)/@?[^@?#]*", text):
        # Some tools escape the slash after a namespace, as in @scope%2Fname.
        text = re.sub("%2[Ff]", "/", path[0]) + text[path.end() :]
    try:
        return PackageURL.from_string(text)
    except ValueError:
        return None


def identify_package(
    node: str, attributes: Mapping[str, str], in_lock_file: bool = False
) -> PackageVersion | str:
    """The package with this id and these attributes, or the reason why it cannot be looked up."""
    if attributes.get("origin") in _UNPUBLISHED:
        return _UNPUBLISHED[attributes["origin"]]
    purl = node if node[:4] == "pkg:" else attributes.get("purl", "")
    url = package_url(purl) or package_url(purl := attributes.get("purl", ""))
    if url is not None:
        type_name, group, name, version = url.type, url.namespace, url.name, url.version
        attributes = {**url.qualifiers, **attributes}
    else:
        type_name, group, version = attributes.get("ecosystem", ""), attributes.get("group"), None
        name = attributes.get("name", node)
    if not type_name:
        return "it has no package URL, and no attribute 'ecosystem'"
    ecosystem = find_ecosystem(type_name)
    if ecosystem is None:
        return f"its ecosystem, {type_name}, is not one that can be audited"
    version = version or attributes.get("version")
    if not version:
        return "it has no version"
    if ecosystem.is_distribution:
        return _source_package(ecosystem, group, name, version, attributes)
    if _is_private(ecosystem, group, attributes):
        return _PRIVATE_REGISTRY
    if group and (url is not None or not name.startswith(f"{group}{ecosystem.separator}")):
        name = f"{group}{ecosystem.separator}{name}"
    if ecosystem.name == "Maven" and ":" not in name:
        return "it has no group, which Maven's advisories need"
    if ecosystem.name == "RubyGems":
        version = _GEM_PLATFORM.sub("", version)
    if ecosystem.name == "Go":
        if url is not None and re.fullmatch(r"v\d+", url.subpath or ""):
            name += f"/{url.subpath}"  # Some tools write a module's major version as a subpath.
        if name in _GO_STANDARD_LIBRARY:
            return PackageVersion(ecosystem, "stdlib", version)
    if url is None or ecosystem.name not in ("npm", "Go"):
        return PackageVersion(ecosystem, name, version)
    exact = _exact_spelling(name, purl, attributes)
    return PackageVersion(
        ecosystem, exact or name, version, ignore_case=not (exact or in_lock_file)
    )


def _is_private(ecosystem: Ecosystem, group: str | None, attributes: Mapping[str, str]) -> bool:
    """Cargo names a registry only if it is not a mirror, and Hex's namespaces are private."""
    if ecosystem.name == "Hex":
        return group not in (None, "hexpm")
    registry = attributes.get("repository_url")
    return ecosystem.name == "crates.io" and registry is not None and ecosystem.name not in registry


def _exact_spelling(name: str, purl: str, attributes: Mapping[str, str]) -> str | None:
    """The true letter case of an npm or Go name, if the URL or the attributes show it.

    Both are case-sensitive, but many tools write their package URLs in lower case.
    """
    own = attributes.get("name", "")
    written = unquote(purl).partition("/")[2][: len(name)]
    spellings = (own, f"{attributes.get('group')}/{own}", written, name)
    for spelling in spellings:
        if spelling.lower() == name.lower() and spelling != spelling.lower():
            return spelling
    return name if own == name else None


def _source_package(
    ecosystem: Ecosystem, vendor: str | None, name: str, version: str, values: Mapping[str, str]
) -> PackageVersion | str:
    """Generators name the source in the qualifier ``upstream``, ``source`` or (apk) ``origin``."""
    distros = values.get("distro", "").lower().split()
    vendors = {vendor, *(match[1] for each in distros if (match := re.match(r"(\D+)-\d", each)))}
    ubuntu = ECOSYSTEMS["Ubuntu"]
    if ecosystem.name == "Debian" and ("ubuntu" in vendors or ubuntu.codenames.keys() & distros):
        ecosystem = ubuntu
    if others := sorted(each for each in vendors if each and each != ecosystem.name.lower()):
        if find_ecosystem(others[0]):
            return f"its files disagree on its distribution: {ecosystem.name} or {others[0]}"
        return f"its distribution, {others[0]}, is not one that can be audited"
    if ":" not in version and values.get("epoch", "0") != "0":
        version = f"{values['epoch']}:{version}"
    source = values.get("upstream") or values.get("source") or values.get("origin", "")
    source, _, source_version = source.partition("@")
    source_version = values.get("upstream_version") or values.get("sourceversion") or source_version
    # A rebuild for one architecture adds +b1, which the source package does not have.
    version = source_version or re.sub(r"\+b\d+$", "", version)
    releases = tuple(dict.fromkeys(map(ecosystem.release, distros)))
    return PackageVersion(ecosystem, source or name, version, releases, bool(source))
