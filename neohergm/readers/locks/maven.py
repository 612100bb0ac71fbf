"""What ``mvn dependency:tree`` prints or saves: as text, DOT or GraphML.

The log around a tree is skipped, and a build of several modules has a tree for each.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from neohergm.files.decoding import read_lines
from neohergm.files.document import Document, Syntax
from neohergm.files.fields import Malformed
from neohergm.files.source import damaged
from neohergm.readers.interface import InventoryFormat, UnsupportedFormat
from neohergm.readers.inventories.inventory import Incomplete, Inventory
from neohergm.readers.inventories.package import (
    PATH,
    Package,
    locked_package,
)

MAVEN_TREE = "mvn dependency:tree > dependency-tree.txt"
"""The command that makes such a file."""

_PART = r"[\w.+${}\[\],~-]+"
_ARTIFACT = rf"[A-Za-z_][\w.-]*(?::{_PART}){{3,5}}"
_LOG = re.compile(r"\x1b\[[0-9;]*m|^.{0,80}?\[(?:\x1b\[[0-9;]*m)*INFO(?:\x1b\[[0-9;]*m)*\] ?")
_BRANCH = re.compile(rf"((?:[|│ ]  )*+(?:[+\\]-|[├└]─) |(?:   )++)(\(?)({_ARTIFACT})(?![\w:])(.*)")
_ROOT = re.compile(rf'(?:digraph ")?({_ARTIFACT})(?:" \{{)?')
_ARROW = re.compile(rf'\s*"({_ARTIFACT})" -> "(\(?)({_ARTIFACT})([^"]*)".*')
_LOG_OPENING = re.compile(r"Scanning for projects|Download(?:ing|ed)(?: from \S+)?: ")
_TREE_HEADING = re.compile(r"--- (?:\x1b\[[0-9;]*m)*\S{0,80}dependency\S{0,80}:tree\b")

KIND_OF_SCOPE = {
    **dict.fromkeys(("compile", "runtime", "system", "import"), "normal"),
    "test": "dev",
    "provided": "peer",
}


def recognises(document: Document) -> bool:
    """An artifact with a branch below it, the plugin's heading, or the graph that it saves."""
    if document.syntax is Syntax.XML:
        graph = document.element.find("graph[@id='dependencies']")
        labels = [] if graph is None else [each.text or "" for each in graph.iter("NodeLabel")]
        return bool(labels) and all(re.match(rf"\(?{_ARTIFACT}", each) for each in labels)
    is_log = "INFO" in document.opening or "\x1b" in document.opening
    lines = [(_LOG.sub("", line) if is_log else line).rstrip() for line in document.opening_lines]
    if len(lines) == 1:  # A project with no dependencies.
        return bool(re.fullmatch(r"[\w.-]+:[\w.-]+:(?:pom|jar|war):[\w.-]+", lines[0]))
    # The tree may follow any amount of log, such as a line for each download.
    searched = document.text if _LOG_OPENING.search(document.opening) else document.opening
    return bool(_TREE_HEADING.search(searched)) or any(
        _ROOT.fullmatch(line) and (_BRANCH.match(below) or _ARROW.match(below))
        for line, below in itertools.pairwise(lines)
    )


def read(document: Document) -> Inventory:
    """The artifacts. Only with ``-Dverbose`` does Maven show a second link to one of them."""
    tree = _Tree(Inventory.of(document, "maven"))
    if document.syntax is Syntax.XML:
        _read_graphml(tree, document)
    else:
        _read_text(tree, read_lines(document.source))
    if not tree.inventory.roots:
        raise UnsupportedFormat(
            f"{document.name} is a log of Maven with no tree in it; fix the build."
        )
    if document.syntax is Syntax.TEXT and "BUILD FAILURE" in document.text:
        tree.inventory.incomplete = Incomplete(
            "Maven", "The build failed, so modules may be missing.", MAVEN_TREE
        )
    return tree.finished()


@dataclass
class _Tree:
    """Gathers artifacts by their coordinates: ``group:name:type[:classifier]:version[:scope]``."""

    inventory: Inventory
    chosen: dict[tuple[str | None, str], str] = field(default_factory=dict)
    omitted: list[tuple[str, str | None, str, str]] = field(default_factory=list)
    root: str | None = None

    def add_root(self, coordinates: str) -> str:
        package = _artifact(coordinates)[0].with_defaults(origin=PATH)
        self.root = package.id
        self.inventory.packages[self.root] = package
        self.inventory.roots.add(self.root)
        return self.root

    def add(
        self, parent: str, coordinates: str, is_omitted: bool, remark: str, line: int = 0
    ) -> str:
        package, kind = _artifact(coordinates)
        kind = "optional" if kind == "normal" and "(optional" in remark else kind
        unversioned = re.sub(r"@[^?]*", "", package.id)
        if is_omitted:  # It lost to another version, or stands elsewhere in the tree.
            self.omitted.append((parent, self.root, unversioned, kind))
        else:
            self.chosen[self.root, unversioned] = self.inventory.add(None, package, line)
            self.inventory.links.append((parent, package.id, kind))
        return package.id

    def finished(self) -> Inventory:
        inventory = self.inventory
        needed = {target for _, target, kind in inventory.links if kind != "dev"}
        inventory.dev = inventory.packages.keys() - needed - inventory.roots
        for parent, root, name, kind in self.omitted:
            inventory.links.append((parent, self.chosen.get((root, name), name), kind))
        inventory.links = list(dict.fromkeys(inventory.links))
        return inventory


def _artifact(coordinates: str) -> tuple[Package, str]:
    """The package, and the kind of link that its scope stands for."""
    group, name, packaging, *rest = coordinates.split(":")
    kind = KIND_OF_SCOPE[rest.pop()] if len(rest) > 1 and rest[-1] in KIND_OF_SCOPE else "normal"
    qualifiers = (("type", packaging), *(("classifier", each) for each in rest[:-1][:1]))
    return locked_package("maven", f"{group}/{name}", rest[-1], qualifiers), kind


def _read_text(tree: _Tree, lines: Iterable[str]) -> None:
    chain: list[str] = []
    for number, line in enumerate((_LOG.sub("", each).rstrip() for each in lines), 1):
        if root := _ROOT.fullmatch(line):
            chain = [tree.add_root(root[1])]
        elif chain and (arrow := _ARROW.fullmatch(line)):
            tree.add(_artifact(arrow[1])[0].id, arrow[3], bool(arrow[2]), arrow[4], number)
        elif chain and (branch := _BRANCH.fullmatch(line)):
            depth = len(branch[1]) // 3
            if depth > len(chain):
                raise Malformed(f"the branch in line {number:,} has no parent")
            chain[depth:] = [
                tree.add(chain[depth - 1], branch[3], bool(branch[2]), branch[4], number)
            ]
        elif re.match(r"[|│ ]*(?:[+\\]-|[├└]─) ", line) and chain:
            raise damaged(tree.inventory.name, f"the branch in line {number:,} names no artifact")
        elif line.startswith(("---", "BUILD ")):  # Any other line may be a warning inside a tree.
            chain = []


def _read_graphml(tree: _Tree, document: Document) -> None:
    labels = {
        node.get("id"): re.match(rf"(\(?)({_ARTIFACT})(.*)", node.findtext(".//NodeLabel", ""))
        for node in document.element.iter("node")
    }
    edges = [(each.get("source"), each.get("target")) for each in document.element.iter("edge")]
    targets = {target for _, target in edges}
    for node, label in labels.items():
        if label and node not in targets:
            tree.add_root(label[2])
    for source, target in edges:
        parent, child = labels.get(source), labels.get(target)
        if not (parent and child):
            raise Malformed("an edge names a node that has no artifact")
        tree.add(_artifact(parent[2])[0].id, child[2], bool(child[1]), child[3])
    packages = tree.inventory.packages
    for node, label in labels.items():  # Version 0.1.0 took Maven's hash codes for ids.
        if node and label and (own := _artifact(label[2])[0].id) in packages:
            packages[own] = replace(packages[own], former=(node, node))


FORMAT = InventoryFormat("mvn dependency:tree", recognises, read, '<graph id="dependencies"')
