"""Reading a folder or archive: its projects, and a list of those that could not be read.

A folder of nothing but data files stands for all of them. Any other stands for its lock files and
SBOMs, and for the manifests that those do not cover. A damaged file costs only its own project.
"""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from neohergm.errors import NeohergmError, counted, listed
from neohergm.files import archives
from neohergm.files.document import Document, Syntax
from neohergm.files.inputs import note_input
from neohergm.files.source import DamagedFile, Source
from neohergm.readers import unsupported
from neohergm.readers.formats import candidates, detect_format, read_inventory
from neohergm.readers.interface import (
    InventoryFormat,
    MergeConflict,
    TableFormat,
    UnsupportedFormat,
    check_merge_conflicts,
    reporting_damage,
)
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.locks import requirements
from neohergm.readers.projects import (
    COMPRESSED,
    PROJECT_FILES,
    REQUIREMENTS,
    SBOM,
    Coverage,
    ProjectFile,
    Role,
    classify,
    declares_dependencies,
)
from neohergm.readers.settings import NODE_TABLES, ReadSettings
from neohergm.readers.tables.links import link_header, looks_like_link_table
from neohergm.readers.walking import Member, PathFilter, Tree, walk
from neohergm.services.model import UnreadProject

_SOURCE_CODE = re.compile(
    r"(?i).*\.(?:[cm]?[jt]sx?|py[ic]?|ipynb|rb|go|rs|java|kts?|scala|cs|php|c|cc|cpp|h|hpp|swift|sh"
    r"|bat|sql|html?|s?css|vue|svg|png|jpe?g|gif|ico|pdf|rst|so|dll|class|jar|whl|map|snap|patch"
    r"|diff|dart|exs?|erl|pot?)|(?:Make|Docker|Gem)file"
)
_DATA_NAME = re.compile(rf"(?i).*\.(?:csv|tsv|parquet|xlsx?|ods){COMPRESSED}")
_ARCHIVE_NAME = re.compile(rf"(?i).*\.(?:zip|tgz|tar){COMPRESSED}")
_MAYBE_REQUIREMENTS = re.compile(r"(?i)requirements.*\.(?:txt|lock|pip)$")
_MAX_PATHS_SHOWN = 5
_MARKER_SEARCH_LENGTH = 500
"""Searching all the opening text for other formats' markers takes as long as parsing an SBOM."""


@dataclass
class FolderContents:
    """What a folder or archive stands for.

    Attributes:
        inventories: Its lock files, SBOMs and uncovered manifests, already read.
        documents: Its data files, still to be read.
        unread: Its projects of which nothing could be read.
        notes: What to tell the user.
    """

    inventories: list[Inventory] = field(default_factory=list)
    documents: list[Document] = field(default_factory=list)
    unread: list[UnreadProject] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_folder(
    archive: Document, path_filter: PathFilter, *, is_only_input: bool
) -> FolderContents:
    """The contents of a folder or archive. A workbook or an ecosystem's dump stands for itself."""
    source = archive.source
    is_folder = archives.is_folder(source)
    if not is_folder and detect_format(archive):  # A dump is too large to unpack and search.
        return FolderContents(documents=[archive])
    tree = walk(source, path_filter)
    if data_files := _data_beside_hidden_projects(tree, is_folder):
        note = f"Skipped the projects in the hidden folders of {archive.name}, a folder of data."
        return FolderContents(documents=_data_files(archive, data_files, tree), notes=[note])
    reader = _ProjectReader(source, tree, is_only_input)
    others = reader.read_projects()
    contents = reader.contents
    visible = [each for each in others if not _is_out_of_sight(each, is_folder)]
    if not (reader.taken or reader.has_unread_files):
        if is_folder and detect_format(archive):
            return FolderContents(documents=[archive])
        contents.documents = _data_files(archive, visible, tree)
        return contents
    taken = [each.path for each in reader.taken]
    skipped = [counted(len(visible), "other file")] if visible else []
    if not reader.has_manifests and all(map(_is_data, visible)):
        archives.check_count(source, len(taken) + len(visible))
        contents.documents = [_open(each) for each in visible]
        taken, skipped = [*taken, *(each.path for each in visible)], []
    if folders := list(dict.fromkeys(f"{each.name}/" for each in tree.skipped)):
        skipped.append(listed(folders, _MAX_PATHS_SHOWN, quoted=False))
    note = f"Took {counted(len(taken), 'file')} from {archive.name}: "
    note += listed(taken, _MAX_PATHS_SHOWN, quoted=False)
    note += f"; skipped {' and '.join(skipped)}" if skipped else ""
    if tree.excluded:
        note += f"; excluded {listed(tree.excluded, _MAX_PATHS_SHOWN, quoted=False)}"
    contents.notes.append(f"{note}.")
    if reader.lookalikes:
        names = listed(reader.lookalikes, 3, quoted=False)
        contents.notes.append(f"Left out what only resembles an SBOM or a lock file: {names}.")
    return contents


class _ProjectReader:
    """Reads the lock files and SBOMs of a tree, and then the manifests that they do not cover.

    Attributes:
        taken: The files that were read.
        lookalikes: The files that only resemble an SBOM or a lock file.
        has_manifests: Whether the tree is a project's source, and not a collection of lock files.
        has_unread_files: Whether any manifest, lock file or SBOM is listed as unread.
    """

    def __init__(self, top: Source, tree: Tree, is_only_input: bool) -> None:
        self.contents = FolderContents()
        self.taken: list[Member] = []
        self.lookalikes: list[PurePosixPath] = []
        self.has_manifests = False
        self.has_unread_files = False
        self._top, self._tree, self._is_only_input = top, tree, is_only_input
        self._paths = {each.path for each in tree.members}
        self._coverage = Coverage()

    def read_projects(self) -> list[Member]:
        """Fill ``contents``, and return the files that are neither read nor reported."""
        manifests, others = [], []
        for member in self._tree.members:
            kind = _classify(member)
            is_hidden = any(map(archives.is_hidden, member.path.parts))
            self.has_manifests |= kind is not None and kind.role is not Role.LOCK and not is_hidden
            if kind and kind.role in (Role.MANIFEST, Role.UNREADABLE):
                manifests.append((PROJECT_FILES.index(kind), member, kind))
            elif not self._read_lock(member, kind):
                others.append(member)
        for _, member, kind in sorted(manifests, key=lambda each: each[0]):
            if not self._read_manifest(member, kind):
                others.append(member)
        for path, reason, is_link in self._tree.unreachable:
            kind, name = classify(path), shlex.quote(f"./{path.name}")
            remedy = kind.remedy if kind else f"rm {name}" if is_link else f"chmod a+rx {name}"
            self._report(path, kind, reason, remedy, is_damaged=not is_link or _is_lock(path, kind))
        return others

    def _read_lock(self, member: Member, kind: ProjectFile | None) -> bool:
        """Read a file if its name or its content shows that it is a lock file or an SBOM."""
        path = member.path
        if (
            kind is REQUIREMENTS
            and path.suffix == ".in"
            and path.with_suffix(".txt") in self._paths
        ):
            return False
        try:
            document = Document(member.open()) if kind else _open_if_inventory(member)
            if document is None or (kind is REQUIREMENTS and not document.opening.strip()):
                return False
            inventory = self._read(document)
        except NeohergmError as error:
            is_unsupported = isinstance(error, UnsupportedFormat)
            # A test's file that has no lock file's name either is more likely a sample of text.
            if kind is None and (is_unsupported or self._tree.test_folder_of(path)):
                self.lookalikes.append(path)
                return False
            self._report_error(
                path, kind or SBOM, error, not is_unsupported or _is_lock(path, kind)
            )
            return True
        if kind is REQUIREMENTS and inventory.is_empty and not inventory.incomplete:
            return False
        self._coverage.add(path, inventory)
        self._take(member, inventory)
        return True

    def _read_manifest(self, member: Member, kind: ProjectFile) -> bool:
        """Read or report a manifest, if it declares dependencies that nothing covers."""
        path = member.path
        try:
            document = Document(member.open())
            if self._coverage.covers(path, kind, document) or not declares_dependencies(
                kind, document
            ):
                return False
            if kind.role is Role.UNREADABLE:
                self._coverage.add_reported(path, kind)
                self._report(path, kind, kind.reason, kind.remedy, is_damaged=False)
                return True
            if path.name == "go.mod" and self._is_placeholder(path, document):
                return False
            if path.name == "go.work" and document.source.location is None:
                return False  # Inside an archive, its modules are read one by one.
            inventory = self._read(document)
        except NeohergmError as error:
            self._report_error(path, kind, error, _is_lock(path, kind))
            return True
        if inventory.is_empty and not inventory.incomplete:
            return False
        if path.name == "go.work":
            self._coverage.add(path, inventory)
        elif path.name == "pyproject.toml":  # A setup.py beside it is the same project.
            self._coverage.add_reported(path, kind)
        self._take(member, inventory)
        return True

    def _is_placeholder(self, go_mod: PurePosixPath, document: Document) -> bool:
        """An empty go.mod is the usual way to keep a folder out of the module around it."""
        is_empty = not re.sub("//.*", "", document.text).strip()
        return is_empty and go_mod.with_name("go.sum") not in self._paths

    def _read(self, document: Document) -> Inventory:
        if document.source.location is not None:
            note_input(document.source.location)
        with reporting_damage(document):
            found = next(
                (each for each in _inventory_formats(document) if each.recognises(document)), None
            )
        if found is None:
            check_merge_conflicts(document)
            known = unsupported.identify(document)
            what = known.what if known else "not in a format that can be read"
            raise UnsupportedFormat(f"{document.name} is {what}.")
        return read_inventory(found, document)

    def _take(self, member: Member, inventory: Inventory) -> None:
        repository = self._tree.repository_of(member.path)
        top_name = self._top.location.name if self._top.location else self._top.stem
        # A file at the top of a plain folder, given alone, needs no repository in its name.
        is_obvious = len(member.path.parts) == 1 and not self._tree.top_has_git_files
        if not (is_obvious and (self._is_only_input or not inventory.manager)):
            inside = member.path.relative_to(repository)
            inventory.repository_path = PurePosixPath(repository.name or top_name, inside)
        inventory.test_folder = self._tree.test_folder_of(member.path)
        self.contents.inventories.append(inventory)
        self.taken.append(member)
        archives.check_count(self._top, len(self.taken))

    def _report_error(
        self, path: PurePosixPath, kind: ProjectFile, error: NeohergmError, is_damaged: bool
    ) -> None:
        name = self._name_of(path)
        reason = str(error)
        if reason.startswith(f"{name} "):
            clause = error.reason if isinstance(error, DamagedFile) else ""
            reason = f"I{clause[1:]}." if clause else f"It{reason.removeprefix(name)}"
        if kind.role is Role.LOCK:
            self._coverage.add_reported(path, kind)
        remedy = kind.remedy
        if isinstance(error, MergeConflict):
            remedy = "resolve the merge conflict" + (
                "" if kind is SBOM else f", then run: {remedy}"
            )
        elif kind.role is not Role.LOCK:  # No tool writes a manifest anew.
            remedy = f"repair the file, then run: {remedy}"
        self._report(path, kind, reason, remedy, is_damaged=is_damaged)

    def _report(
        self,
        path: PurePosixPath,
        kind: ProjectFile | None,
        reason: str,
        remedy: str,
        *,
        is_damaged: bool,
    ) -> None:
        top = self._top
        location = top.location / path if top.location and archives.is_folder(top) else None
        project = UnreadProject(
            path=self._name_of(path),
            ecosystem=kind.family.ecosystem if kind else "",
            reason=reason,
            remedy=remedy.replace("{file}", shlex.quote(f"./{path.name}")),
            damaged=is_damaged,
            absolute_path=os.path.realpath(location) if location else "",
            test_folder=self._tree.test_folder_of(path),
        )
        self.contents.unread.append(project)
        self.has_unread_files |= kind is not None

    def _name_of(self, path: PurePosixPath) -> str:
        """What messages call a file of the tree."""
        top = self._top
        return str(Path(top.on_disk(), path)) if archives.is_folder(top) else f"{top.name}/{path}"


def _classify(member: Member) -> ProjectFile | None:
    """The type of a project's file. Where its name leaves a doubt, its content decides.

    A table of links may be called ``requirements-links.txt``, and both Rye and Helm write a
    ``requirements.lock``.
    """
    kind = classify(member.path)
    with suppress(NeohergmError):
        if kind is REQUIREMENTS and not _is_lock(member.path, kind):
            if isinstance(detect_format(Document(member.open())), TableFormat) and _is_data(member):
                return None
        elif kind is None and _MAYBE_REQUIREMENTS.search(str(member.path)):
            return REQUIREMENTS if requirements.recognises(Document(member.open())) else None
    return kind


def _data_beside_hidden_projects(tree: Tree, is_folder: bool) -> list[Member]:
    """The files of a data set whose only projects are hidden tooling, such as ``.binder``."""
    visible = [each for each in tree.members if not _is_out_of_sight(each, is_folder)]
    hidden = {each.path for each in tree.members} - {each.path for each in visible}
    if not any(map(classify, hidden)) or any(map(_classify, visible)):
        return []
    is_data = all(_is_data(each) and _open_if_inventory(each) is None for each in visible)
    return visible if is_data else []


def _is_lock(path: PurePosixPath, kind: ProjectFile | None) -> bool:
    """Whether a file's name leaves no doubt that it should give a project's exact versions."""
    return kind is not None and (
        kind.role is Role.LOCK or path.name in ("requirements.txt", "go.mod", "go.work")
    )


def _inventory_formats(document: Document) -> list[InventoryFormat]:
    return [each for each in candidates(document) if isinstance(each, InventoryFormat)]


def _open_if_inventory(member: Member) -> Document | None:
    """The file, if its opening text suggests a lock file or an SBOM."""
    if _SOURCE_CODE.fullmatch(member.path.name):
        return None
    try:
        document = Document(member.open())
        formats = _inventory_formats(document)
        first_lines = document.opening[:_MARKER_SEARCH_LENGTH]
        if document.syntax is Syntax.JSON and any(each.is_marked(first_lines) for each in formats):
            return document
        for each in formats:
            if document.syntax is Syntax.TEXT and not each.by_name_in_folders:
                if each.recognises(document):
                    return document
            elif each.is_marked(document.opening):
                return document
    except NeohergmError:
        if re.search(r"(?i)bom|spdx|cyclonedx", member.path.name) and member.path.suffix in (
            ".json",
            ".xml",
            ".gz",
        ):
            raise
    return None


def _is_out_of_sight(member: Member, is_folder: bool) -> bool:
    """Hidden folders and folders of licences are searched for projects, but not for data."""
    folders = member.path.parent.parts
    return any(map(archives.is_hidden, folders)) or (
        is_folder and any(map(archives.DOCUMENTATION.fullmatch, folders))
    )


def _is_data(member: Member) -> bool:
    """Whether a file beside lock files or SBOMs is part of the graph."""
    name = member.path.name
    if _SOURCE_CODE.fullmatch(name):
        return False
    try:
        document = Document(member.open())
        if document.syntax is Syntax.ARCHIVE and _ARCHIVE_NAME.fullmatch(name):
            return True
        if document.source.stem.lower() in NODE_TABLES:
            return True
        found = detect_format(document)
        if not isinstance(found, TableFormat):
            return found is not None
        settings = ReadSettings()
        table = found.open(document.source, link_header(settings), settings, False)
    except NeohergmError:
        return False
    return looks_like_link_table(table, bool(_DATA_NAME.fullmatch(name)))


def _data_files(archive: Document, members: Sequence[Member], tree: Tree) -> list[Document]:
    """The files of a folder that has no lock file or SBOM, unless it is a project's source."""
    for member in members:
        if _classify(member):
            raise UnsupportedFormat(
                f"{archive.name} has no lock file or SBOM, and {member.path} declares no "
                "dependencies; name the files to read."
            )
    for member in members:
        if _SOURCE_CODE.fullmatch(member.path.name):
            raise UnsupportedFormat(
                f"{archive.name} has no lock file or SBOM outside its build output, and "
                f"{member.path} is not a data file; make one, or name the files to read."
            )
    archives.check_count(archive.source, len(members))
    if not (members or tree.unreachable):
        cause = " that are not excluded" if tree.excluded else ""
        raise NeohergmError(f"{archive.name} contains no data files{cause}.")
    return [_open(each) for each in members]


def _open(member: Member) -> Document:
    source = member.open()
    if source.location is not None:
        note_input(source.location)
    return Document(source)
