"""The shell commands that make an upgrade, for each package manager. Nothing here runs one.

A command is for a POSIX shell in the lock file's folder. Where the package manager allows, it
changes only the manifest and the lock file, and runs no package's scripts.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.ranges import release_series

Words = Sequence[str]
GO_ITSELF = ("stdlib", "toolchain")
"""What advisories call the parts of a Go release."""


class Declaration(NamedTuple):
    """A direct dependency, as the manifest of the project or of a workspace member states it.

    Attributes:
        folder: The manifest's folder, relative to the lock file.
        project: The name of the workspace member; empty for the root project.
        kind: ``dev`` for a development dependency, and otherwise empty.
        tags: What the reader says of its section in the manifest: ``group:NAME``, ``extra:NAME``,
            Cargo's ``workspace``, ``rename:KEY`` and ``target:PLATFORM``, or ``replace:MODULE``.
    """

    range: str
    folder: str = ""
    project: str = ""
    kind: str = ""
    tags: tuple[str, ...] = ()


class Change(NamedTuple):
    """One package's move to a later version, in one service.

    Attributes:
        bumps: The project's own declarations that must change.
        blockers: The parents whose ranges must be overridden.
        is_transitive: Whether anything besides ``bumps`` depends on the package.
        is_unverified: Whether some parent's range is not recorded.
        follows_parent: Whether it comes after an upgrade of the parents that blocked it.
        go_work_member: In a Go workspace, the folder of a module whose ``go.mod`` to edit.
        bundlers: The packages whose tarballs contain a copy, which nothing can override.
    """

    package: PackageVersion
    to: str
    bumps: tuple[Declaration, ...] = ()
    blockers: tuple[PackageVersion, ...] = ()
    is_transitive: bool = True
    is_unverified: bool = False
    follows_parent: bool = False
    go_work_member: str = ""
    bundlers: tuple[str, ...] = ()


class Manual(str):
    """What the command cannot do, and the user must. It becomes a shell comment."""


Steps = Iterator[Words | Manual]


def command(manager: str, changes: Sequence[Change]) -> str:
    """One line that makes the changes in order; empty if that cannot be written safely.

    Args:
        manager: The service's package manager; empty for the ecosystem's usual one.
    """
    steps: list[Words | Manual] = []
    for change in dict.fromkeys(changes):
        writer = _WRITERS.get(manager or _USUAL_MANAGERS.get(change.package.ecosystem.name, ""))
        if writer is None or not _is_safe(change):
            return ""
        steps += writer(change)
        if change.blockers and writer in _CANNOT_OVERRIDE:
            parents = ", ".join(dict.fromkeys(each.name for each in change.blockers))
            steps.append(Manual(f"works only if a newer {parents} allows {change.to}"))
    commands = [shlex.join(each) for each in steps if not isinstance(each, Manual)]
    edits = "; ".join(dict.fromkeys(each for each in steps if isinstance(each, Manual)))
    return f"{' && '.join(commands)} {'# ' * bool(edits)}{edits}".strip()


def _is_safe(change: Change) -> bool:
    """Quoting keeps text from the shell, but the tool could still take it for an option or URL."""
    packages = (change.package, *change.blockers)
    words = [
        change.to,
        *change.bundlers,
        *(text for each in packages for text in (each.name, each.version)),
    ]
    paths = [text for each in change.bumps for text in (each.folder, each.project, *each.tags)]
    paths.append(change.go_work_member)
    if any(not text.isprintable() or text.startswith("-") for text in (*words, *paths)):
        return False
    allowed_colon = change.package.ecosystem.name in ("Maven", "Debian", "Ubuntu")
    return not any(re.search(r"[\[\]=]|.@" + "|:" * (not allowed_colon), text) for text in words)


def _option(flag: str, value: str) -> list[str]:
    return [flag, value] if value else []


def _tag(declaration: Declaration, prefix: str) -> str:
    values = (each.partition(":")[2] for each in declaration.tags if each.startswith(f"{prefix}:"))
    return next(values, "").lstrip("-")


def _same_style(declaration: Declaration, to: str, default: str = "^") -> str:
    """The new range in the style of the old: a pin stays a pin, and a tilde a tilde."""
    if re.fullmatch(r"=*v?\d+\.\d+\.\d+[\w.+-]*", declaration.range):
        return to
    return ("~" if re.match(r"~[\d ]", declaration.range) else default) + to


def _by_hand(change: Change, manifest: str) -> Manual:
    return Manual(f"first allow {change.package.name} {change.to} in {manifest}")


def _with_blockers(change: Change) -> list[str]:
    """Where nothing can override a range, a newer release of the parent may lift it."""
    return list(dict.fromkeys(each.name for each in (change.package, *change.blockers)))


# JavaScript


def _javascript_bumps(change: Change, write: Callable[[Declaration, str], Words]) -> Steps:
    for each in change.bumps:
        if each.range.startswith("npm:"):  # The alias is the name to install, and is not recorded.
            yield _by_hand(change, "package.json")
        else:
            yield write(each, f"{change.package.name}@{_same_style(each, change.to)}")


def _exact(specifier: str, flag: str) -> list[str]:
    return [flag] if specifier.rpartition("@")[2][0].isdigit() else []


def _override(section: str, key: str, change: Change) -> Words:
    return ["npm", "pkg", "set", f"{section}[{key}]=^{change.to}"]


def _vulnerable_copies(change: Change) -> str:
    """A selector that spares the copies in other release series, which have their own fixes."""
    return f"{change.package.name}@^{change.package.version} <{change.to}"


def _npm(change: Change) -> Steps:
    flags = ["--package-lock-only", "--ignore-scripts"]
    yield from _javascript_bumps(
        change,
        lambda each, specifier: [
            *("npm", "install", specifier, *_exact(specifier, "--save-exact")),
            *(*_option("--workspace", each.folder), *flags),
        ],
    )
    if change.blockers:
        yield _override("overrides", _vulnerable_copies(change), change)
    if change.is_transitive:
        yield ["npm", "update", change.package.name, *change.bundlers, *flags]
    for name in change.bundlers:
        yield Manual(f"{name} bundles its own copy, which only a newer {name} replaces")


def _pnpm(change: Change) -> Steps:
    """Its lock file lacks the parents' ranges, so only an override is sure to work."""
    flags = ["--lockfile-only", "--ignore-scripts"]
    yield from _javascript_bumps(
        change,
        lambda each, specifier: [
            "pnpm",
            *_option("--dir", each.folder),
            "update",
            specifier,
            *flags,
        ],
    )
    if change.blockers or change.is_unverified:
        yield _override("pnpm.overrides", _vulnerable_copies(change), change)
        yield ["pnpm", "install", "--no-frozen-lockfile", *flags]
    elif change.is_transitive:
        yield ["pnpm", "update", change.package.name, "--recursive", "--no-save", *flags]


def _yarn_classic(change: Change) -> Steps:
    """Yarn 1 cannot update a transitive dependency, but resolves a missing entry afresh."""
    name = change.package.name
    yield from _javascript_bumps(
        change,
        lambda each, specifier: [
            *("yarn", *_option("--cwd", each.folder), "add", specifier),
            *(*["--dev"] * (each.kind == "dev"), "-W", "--ignore-scripts"),
        ],
    )
    for parent in change.blockers:
        yield _override("resolutions", f"**/{parent.name}/{name}", change)
    if change.is_transitive:
        literal = re.sub(r"[\\/.^$*+?(){}|]", r"\\\g<0>", name)
        yield ["sed", "-i.bak", "-E", f'/^"?{literal}@/,/^[[:space:]]*$/d', "yarn.lock"]
        yield ["rm", "yarn.lock.bak"]
        yield ["yarn", "install", "--ignore-scripts"]


def _yarn_berry(change: Change) -> Steps:
    name, mode = change.package.name, "--mode=update-lockfile"
    yield from _javascript_bumps(change, lambda _, specifier: ["yarn", "up", specifier, mode])
    for parent in change.blockers:
        yield _override("resolutions", f"{parent.name}@npm:{parent.version}/{name}", change)
    if change.blockers:
        yield ["yarn", "install", "--no-immutable", mode]
    if change.is_transitive:
        yield ["yarn", "up", "--recursive", name, mode]


def _bun(change: Change) -> Steps:
    """Bun's overrides apply to every copy of a package."""
    flags = ["--lockfile-only", "--ignore-scripts"]
    yield from _javascript_bumps(
        change,
        lambda each, specifier: ["bun", "add", specifier, *_option("--cwd", each.folder), *flags],
    )
    if change.blockers:
        yield _override("overrides", change.package.name, change)
        yield ["bun", "install", *flags]
    elif change.is_transitive:
        yield ["bun", "update", change.package.name, *flags]


# Python


def _python_requirement(change: Change, declaration: Declaration) -> str:
    is_pin = re.fullmatch(r"(==)?\s*\d[^,*]*", declaration.range)
    return f"{change.package.name}{'==' if is_pin else '>='}{change.to}"


def _group(declaration: Declaration) -> str:
    return _tag(declaration, "group") or ("dev" if declaration.kind == "dev" else "")


def _uv(change: Change) -> Steps:
    for each in change.bumps:
        yield [
            *("uv", "add", _python_requirement(change, each)),
            *_option("--package", each.project),
            *(_option("--optional", _tag(each, "extra")) or _option("--group", _group(each))),
            "--no-sync",
        ]
    if not change.bumps:
        yield ["uv", "lock", "--upgrade-package", f"{change.package.name}>={change.to}"]


def _poetry(change: Change) -> Steps:
    for each in change.bumps:
        where = _option("--optional", _tag(each, "extra")) or _option("--group", _group(each))
        yield ["poetry", "add", _python_requirement(change, each), *where, "--lock"]
    if not change.bumps:
        yield ["poetry", "update", *_with_blockers(change), "--lock"]


def _pdm(change: Change) -> Steps:
    for each in change.bumps:
        group = _option("--group", _tag(each, "extra") or _group(each))
        dev = ["--dev"] * bool(_group(each))
        yield ["pdm", "add", _python_requirement(change, each), *dev, *group, "--no-sync"]
    if not change.bumps:
        yield ["pdm", "update", *_with_blockers(change), "--no-sync"]


def _pipenv(change: Change) -> Steps:
    for each in change.bumps:
        dev = ["--dev"] * (each.kind == "dev")
        yield ["pipenv", "upgrade", _python_requirement(change, each), *dev]
    if not change.bumps:
        yield ["pipenv", "upgrade", change.package.name]


def _pip(change: Change) -> Steps:
    yield ["pip", "install", f"{change.package.name}>={change.to}"]
    yield Manual("then pin the installed version in the requirements")


def _pip_compile(change: Change) -> Steps:
    yield ["pip-compile", "--upgrade-package", f"{change.package.name}>={change.to}"]
    if change.bumps:
        yield _by_hand(change, "the file that it is compiled from")
    yield Manual("add the arguments that the file was compiled with")


# Other ecosystems


def _cargo(change: Change) -> Steps:
    def in_series(package: PackageVersion) -> str:
        series = release_series(package.ecosystem, package.version)
        return f"{package.name}@{'.'.join(map(str, series))}"

    for each in change.bumps:
        if "workspace" in each.tags:  # cargo add would detach the member from the workspace's.
            yield _by_hand(change, "[workspace.dependencies]")
        else:
            pin = "=" * each.range.startswith("=")
            manifest = _option("--manifest-path", each.folder and f"{each.folder}/Cargo.toml")
            yield [
                *("cargo", "add", f"{change.package.name}@{pin}{change.to}"),
                *(f"--{kind}" for kind in ("dev", "build") if _group(each) == kind),
                *_option("--rename", _tag(each, "rename")),
                *(*_option("--target", _tag(each, "target")), *manifest),
            ]
    if change.bumps:
        yield ["cargo", "update", "--workspace"]
    if change.blockers:
        yield ["cargo", "update", *dict.fromkeys(map(in_series, change.blockers))]
    elif not (change.bumps or change.follows_parent):
        yield ["cargo", "update", in_series(change.package)]


def _go(change: Change) -> Steps:
    """``go get MODULE@VERSION`` would downgrade a module that an earlier upgrade raised higher."""
    name, to = change.package.name, change.to.removeprefix("v")
    replaced = [module for each in change.bumps if (module := _tag(each, "replace"))]
    # A workspace need not have a go.mod of its own, and its directives override its modules'.
    member = change.go_work_member
    edit = ["go", "work" if member else "mod", "edit"]
    if name in GO_ITSELF:
        yield [*edit, "-toolchain=go" + re.sub(r"\.0-(rc|beta)\.", r"\1", to)]
        return
    if replaced:
        yield [*edit, *(f"-replace={module}={name}@v{to}" for module in replaced)]
    else:
        yield ["go", "mod", "edit", f"-require={name}@v{to}", *[f"{member}/go.mod"] * bool(member)]
    yield ["go", "work", "sync"] if member else ["go", "mod", "tidy"]


def _bundler(change: Change) -> Steps:
    yield ["bundle", "lock", "--update", *_with_blockers(change), "--conservative"]
    if change.bumps:
        yield _by_hand(change, "the Gemfile")


def _composer(change: Change) -> Steps:
    flags = ["--with-all-dependencies", "--no-install", "--no-scripts"]
    for each in change.bumps:
        requirement = f"{change.package.name}:{_same_style(each, change.to)}"
        yield ["composer", "require", requirement, *["--dev"] * (each.kind == "dev"), *flags]
    if not change.bumps:
        yield ["composer", "update", *_with_blockers(change), *flags]


def _maven(change: Change) -> Steps:
    yield [
        *("mvn", "versions:use-dep-version", f"-Dincludes={change.package.name}"),
        *(f"-DdepVersion={change.to}", "-DforceVersion=true"),
    ]
    if change.is_transitive:
        yield Manual("if no pom.xml states its version, first add it to dependencyManagement")


def _gradle(change: Change) -> Steps:
    """Only the root project has a ``gradlew``, while each subproject has its own lock file."""
    yield ["gradle", "dependencies", "--update-locks", change.package.name]
    yield _by_hand(change, "the build file, as a dependency or a constraint")


def _nuget(change: Change) -> Steps:
    """A direct reference takes precedence over every transitive one."""
    yield ["dotnet", "add", "package", change.package.name, "--version", change.to]


def _pub(change: Change) -> Steps:
    requirement = f"{change.package.name}:^{change.to}"
    if change.blockers:
        yield ["dart", "pub", "add", f"override:{requirement}"]
    elif change.bumps:
        yield ["dart", "pub", "add", "dev:" * (change.bumps[0].kind == "dev") + requirement]
    else:
        yield ["dart", "pub", "upgrade", change.package.name]


def _mix(change: Change) -> Steps:
    yield ["mix", "deps.update", *_with_blockers(change)]
    if change.bumps:
        yield _by_hand(change, "mix.exs")


def _apt(change: Change) -> Steps:
    """Advisories name the source package, which need not be the name of one to install."""
    yield ["apt-get", "update"]
    yield ["apt-get", "upgrade"]


def _apk(change: Change) -> Steps:
    yield ["apk", "upgrade", "--update-cache"]


_WRITERS: dict[str, Callable[[Change], Iterable[Words | Manual]]] = {
    **{"npm": _npm, "pnpm": _pnpm, "yarn": _yarn_classic, "yarn-berry": _yarn_berry, "bun": _bun},
    **{"uv": _uv, "poetry": _poetry, "pdm": _pdm, "pipenv": _pipenv},
    **{"pip": _pip, "pip-compile": _pip_compile, "cargo": _cargo, "go": _go},
    **{"bundler": _bundler, "composer": _composer, "maven": _maven, "gradle": _gradle},
    **{"nuget": _nuget, "pub": _pub, "mix": _mix, "apt": _apt, "apk": _apk},
}
_CANNOT_OVERRIDE = (_uv, _poetry, _pdm, _pipenv, _cargo, _bundler, _composer, _mix)
"""These have no command that forces a version which a parent's range excludes."""
_USUAL_MANAGERS = {
    **{"npm": "npm", "PyPI": "pip", "crates.io": "cargo", "Go": "go", "RubyGems": "bundler"},
    **{"Packagist": "composer", "Maven": "maven", "NuGet": "nuget", "Pub": "pub", "Hex": "mix"},
    **{"Debian": "apt", "Ubuntu": "apt", "Alpine": "apk"},
}
"""For an SBOM, which does not say what manages its packages."""
