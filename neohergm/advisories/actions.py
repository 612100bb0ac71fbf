"""What each service must do to make an upgrade, given the ranges that its files declare."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from neohergm.advisories.commands import GO_ITSELF, Change, Declaration, command
from neohergm.advisories.ecosystems import Ecosystem, parse_version
from neohergm.advisories.findings import AuditFinding, Step, plan_upgrades
from neohergm.advisories.fixes import FixedVersions
from neohergm.advisories.matching import Vulnerability
from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.ranges import allows, is_prerelease, release_series
from neohergm.advisories.severity import MALICIOUS
from neohergm.runtime.arrays import Ints
from neohergm.services.model import LINK_KINDS, Services
from neohergm.services.package_names import parse_package_name

REFRESH, BUMP, PARENT, OVERRIDE, UNKNOWN = "refresh", "bump", "parent", "override", "unknown"
"""Every range allows the fix; the project's own range must change; a parent blocks it, and another
service has a version of that parent that does not; no such version is known; no ranges are known.
"""
_MAX_PARENT_DEPTH = 3
"""A newer parent may itself be blocked. This far up the chain, an override takes over."""
_DEV = 1 << LINK_KINDS.index("dev")


class Requirement(NamedTuple):
    """One range by which an entry depends on another. ``range`` is empty if it is not recorded."""

    parent: int
    range: str
    tags: tuple[str, ...] = ()

    @property
    def bundler(self) -> str:
        """The npm package whose tarball contains the required copy, if any."""
        for tag in self.tags:
            if tag.startswith("bundled:"):
                return tag.removeprefix("bundled:")
        return ""

    def __str__(self) -> str:
        return self.range + f", bundled in {self.bundler}" * bool(self.bundler)


class NewerParent(NamedTuple):
    """A blocking parent's node, a version of it that does not block, and a service that has it.

    ``order`` is that version's position among the parent's later versions.
    """

    node: int
    to: str
    seen_in: int
    order: int


class Action(NamedTuple):
    """One upgrade in one service, or in a graph that has none.

    Attributes:
        name: ``refresh``, ``bump``, ``parent``, ``override`` or ``unknown``.
        blocked_by: The node and the range of each dependent that excludes the target version.
        parents: For ``parent``, the upgrades that unblock it.
    """

    service: int | None
    step: Step
    name: str
    command: str
    blocked_by: Sequence[tuple[int, str]] = ()
    parents: Sequence[NewerParent] = ()


class _Resolution(NamedTuple):
    """The action for one entry, and the changes that its command makes, in order."""

    name: str
    changes: list[Change]
    blocking: list[Requirement]
    parents: list[NewerParent]


def plan_with_actions(
    services: Services | None,
    packages: Mapping[int, PackageVersion],
    vulnerabilities: Mapping[int, Sequence[Vulnerability]],
    findings: Sequence[AuditFinding],
    fixes: Mapping[int, FixedVersions],
) -> tuple[list[Step], list[Action]]:
    """The upgrades in order of risk, and an action for each of them in each service.

    Args:
        packages: By node, all that can be looked up; so are ``vulnerabilities`` and ``fixes``.
        findings: In order of risk.
    """
    if services is not None:
        planner = _Planner(services, packages, vulnerabilities)
        steps = plan_upgrades(findings, packages, fixes, planner.declared_ranges)
        return steps, [action for step in steps for action in planner.actions(step)]
    steps = plan_upgrades(findings, packages, fixes, lambda _: ())
    return steps, [
        Action(None, step, UNKNOWN, command("", [Change(step.package, step.upgrade.to)]))
        for step in steps
    ]


class _Planner:
    """Reads the services' links and ranges. An *entry* is one package in one service."""

    def __init__(
        self,
        services: Services,
        packages: Mapping[int, PackageVersion],
        vulnerabilities: Mapping[int, Sequence[Vulnerability]],
    ) -> None:
        self._services = services
        self._packages, self._vulnerabilities = packages, vulnerabilities
        self._requirements = cache(self._read_requirements)
        self._newer_parent = cache(self._find_newer_parent)
        self._later_versions = cache(self._find_later_versions)
        self._links_to = cache(self._find_links_to)
        self._command = cache(command)
        self._node: Callable[[int], int] = services.nodes.item
        self._targets: dict[tuple[int, int], str] = {}

    def declared_ranges(self, node: int) -> set[str]:
        """All the ranges by which anything depends on the node, in any service."""
        return {each.range for entry in self._entries(node) for each in self._requirements(entry)}

    def actions(self, step: Step) -> Iterator[Action]:
        """An action for each service in which the step clears a finding. Call it in plan order."""
        services = self._services
        cleared = frozenset(name for each in step.upgrade.clears for name in each.names)
        for entry in self._entries(step.node):
            if (service := services.service_of.item(entry)) in step.cleared_by_service:
                found = self._resolve(entry, step.upgrade.to, cleared)
                text = self._command(services.location(entry).manager, tuple(found.changes))
                blocked_by = [(self._node(each.parent), str(each)) for each in found.blocking]
                yield Action(service, step, found.name, text, blocked_by, found.parents)

    def _resolve(self, entry: int, to: str, cleared: frozenset[str], depth: int = 0) -> _Resolution:
        """How to move one entry to a version. ``cleared`` are the ids that it must be free of."""
        node, is_root = self._node(entry), self._services.is_root
        package, requirements = self._packages[node], self._requirements(entry)
        to = self._highest_target(entry, to)
        verdicts = {each: allows(package.ecosystem, each.range, to) for each in requirements}
        blocking = [each for each in verdicts if verdicts[each] is False]
        # Minimal version selection has no upper bounds, recorded or not.
        is_go = package.ecosystem.name == "Go"
        unknown = [each for each in verdicts if verdicts[each] is None and not is_go]

        blockers = list(dict.fromkeys(each.parent for each in blocking if not is_root[each.parent]))
        found = (self._newer_parent(self._node(each), node, to, cleared) for each in blockers)
        parents = list(filter(None, found)) if depth < _MAX_PARENT_DEPTH else []
        parent_changes = []
        if bundled := [each for each in requirements if each.bundler]:
            name, parents = OVERRIDE, []
            blocking = list(dict.fromkeys(blocking + bundled))
        elif not blockers:
            is_known = is_go or (requirements and not unknown)
            name = BUMP if blocking else REFRESH if is_known else UNKNOWN
        elif len(parents) < len(blockers):
            name, parents = OVERRIDE, []
        else:
            name = PARENT
            for blocker, parent in zip(blockers, parents, strict=True):
                parent_changes += self._resolve(blocker, parent.to, frozenset(), depth + 1).changes

        overridden = blockers if name == OVERRIDE else []
        # npm refuses an override that also selects a direct dependency, so that moves too.
        to_edit = requirements if overridden else blocking + unknown
        direct = [each for each in to_edit if is_root[each.parent]]
        bumps = [self._declaration(each, entry) for each in direct]
        if overridden and package.ecosystem.name == "npm":
            bumps += self._selected_direct_copies(entry, to)
        change = Change(
            package,
            to,
            bumps=tuple(dict.fromkeys(bumps)),
            blockers=tuple(self._package(self._node(each), package) for each in overridden),
            is_transitive=not direct or len(direct) < len(requirements),
            is_unverified=not requirements or any(not is_root[each.parent] for each in unknown),
            follows_parent=name == PARENT,
            go_work_member=self._go_work_member(entry) if is_go else "",
            bundlers=tuple(dict.fromkeys(each.bundler for each in bundled)),
        )
        return _Resolution(name, [*parent_changes, change], blocking, parents)

    def _selected_direct_copies(self, entry: int, to: str) -> Iterator[Declaration]:
        """The project's own ranges for other copies, if the override's selector overlaps them."""
        services, package = self._services, self._packages[self._node(entry)]
        ecosystem = package.ecosystem
        for node in self._nodes_by_name[ecosystem, package.name]:
            version = self._packages[node].version
            is_selected = allows(ecosystem, f"^{package.version} <{to}", version)
            for other in self._entries(node):
                if other == entry or services.service_of[other] != services.service_of[entry]:
                    continue
                for each in self._requirements(other):
                    overlaps = is_selected or allows(ecosystem, each.range, package.version)
                    if overlaps and services.is_root[each.parent]:
                        self._highest_target(other, to)
                        yield self._declaration(each, other)

    def _go_work_member(self, entry: int) -> str:
        """A module that requires it. Failing that any will do, as the highest requirement wins."""
        services = self._services
        file = services.location(entry).file
        if not file.endswith("go.work") or PurePath(file).name != "go.work":
            return ""
        folders = dict(services.records[services.service_of[entry]].members)
        parents = (str(services.ids[self._node(each.parent)]) for each in self._requirements(entry))
        requiring = (folders[each] for each in parents if each in folders)
        return next(requiring, None) or next(iter(folders.values()), ".")

    def _highest_target(self, entry: int, to: str) -> str:
        """The target, or a later one that an earlier command has moved this entry to."""
        package = self._packages[self._node(entry)]
        # One line of go.mod sets the versions of both the standard library and the toolchain.
        is_go = package.ecosystem.name == "Go" and package.name in GO_ITSELF
        key = self._services.service_of.item(entry), -1 if is_go else entry
        if key not in self._targets or _is_later(package.ecosystem, to, self._targets[key]):
            self._targets[key] = to
        return self._targets[key]

    def _read_requirements(self, entry: int) -> list[Requirement]:
        package = self._packages[self._node(entry)]
        # Cargo resolves a requirement within one release series, so the version implies the range.
        implied = ""
        if package.ecosystem.name == "crates.io":
            implied = "^" + ".".join(map(str, release_series(package.ecosystem, package.version)))
        return [
            Requirement(parent, *each)
            for parent, ranges in self._services.parents(entry)
            for each in _declarations(ranges or implied)
        ]

    def _declaration(self, requirement: Requirement, entry: int) -> Declaration:
        services, parent = self._services, requirement.parent
        project = str(services.ids[self._node(parent)])
        folder = dict(services.records[services.service_of[entry]].members).get(project, "")
        folder = "" if folder == "." else folder
        return Declaration(
            requirement.range,
            folder,
            parse_package_name(project).path if folder else "",
            "dev" if services.links[parent, entry] == _DEV else "",
            requirement.tags,
        )

    def _find_newer_parent(
        self, parent: int, child: int, to: str, cleared: frozenset[str]
    ) -> NewerParent | None:
        """The lowest later release of the parent that some service shows not to block the child."""
        if parent not in self._packages:
            return None
        package, services = self._packages[parent], self._services
        ecosystem = package.ecosystem
        needed = self._packages[child]
        links = self._links_to(needed.ecosystem, needed.name)
        for order, node in enumerate(self._later_versions(parent)):
            if node not in links:
                continue
            version = self._packages[node].version
            kinds = {each.kind for each in self._vulnerabilities.get(node, ())}
            if MALICIOUS in kinds or is_prerelease(ecosystem, version):
                continue
            for entry, child_entry in sorted(links[node]):
                if self._admits(entry, child_entry, to, cleared):
                    return NewerParent(parent, version, int(services.service_of[entry]), order)
        return None

    def _find_links_to(self, ecosystem: Ecosystem, name: str) -> dict[int, list[tuple[int, int]]]:
        """The links to any version of a package, as pairs of entries, by the parent's node."""
        links = defaultdict(list)
        for node in self._nodes_by_name[ecosystem, name]:
            for entry in self._entries(node):
                for parent, _ in self._services.parents(entry):
                    links[self._node(parent)].append((parent, entry))
        return links

    def _admits(self, parent: int, entry: int, to: str, cleared: frozenset[str]) -> bool:
        """Whether a parent's child is fixed, or the parent's range for it allows the fix."""
        child = self._packages[self._node(entry)]
        ecosystem = child.ecosystem
        declared = [each.range for each in self._requirements(entry) if each.parent == parent]
        if all(allows(ecosystem, each, to) for each in declared):
            return True
        # A child outside the parent's range is there by an override, and proves nothing.
        overridden = any(allows(ecosystem, each, child.version) is False for each in declared)
        own = self._vulnerabilities.get(self._node(entry), ())
        is_fixed = all(cleared.isdisjoint(each.names) for each in own)
        return is_fixed and not overridden and _is_later(ecosystem, child.version, to, or_same=True)

    def _find_later_versions(self, earlier: int) -> list[int]:
        package, packages = self._packages[earlier], self._packages
        ecosystem = package.ecosystem
        later = [
            node
            for node in self._nodes_by_name[ecosystem, package.name]
            if _is_later(ecosystem, packages[node].version, package.version)
        ]
        return sorted(later, key=lambda node: parse_version(ecosystem, packages[node].version))

    def _package(self, node: int, child: PackageVersion) -> PackageVersion:
        """A parent from git or a path is not a published package, but its id still names it."""
        if node in self._packages:
            return self._packages[node]
        name = parse_package_name(str(self._services.ids[node]))
        return PackageVersion(child.ecosystem, name.path, name.version)

    def _entries(self, node: int) -> list[int]:
        entries, indptr = self._entries_by_node
        return list(entries[indptr[node] : indptr[node + 1]].tolist())

    @cached_property
    def _entries_by_node(self) -> tuple[Ints, Ints]:
        services = self._services
        entries = services.entries_of(np.arange(len(services.ids)))
        entries = np.sort(services.nodes[entries].astype(np.int64) << 32 | entries) & 0xFFFFFFFF
        return entries, np.searchsorted(services.nodes[entries], np.arange(len(services.ids) + 1))

    @cached_property
    def _nodes_by_name(self) -> dict[tuple[Ecosystem, str], list[int]]:
        nodes = defaultdict(list)
        for node, package in self._packages.items():
            nodes[package.ecosystem, package.name].append(node)
        return nodes


@lru_cache(2**16)
def _declarations(ranges: str) -> list[tuple[str, tuple[str, ...]]]:
    """Each range in a value of ``Services.ranges``, with its tags."""
    lines = (line.split("\t") for line in ranges.split("\n"))
    return [(declared, tuple(tags)) for declared, *tags in lines]


def _is_later(ecosystem: Ecosystem, version: str, than: str, *, or_same: bool = False) -> bool:
    first, second = parse_version(ecosystem, version), parse_version(ecosystem, than)
    if first is None or second is None:
        return False
    return bool(first >= second if or_same else first > second)
