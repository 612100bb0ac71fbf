"""Run neohergm from a clone, in an environment that this script makes. It needs only Python.

python3 scripts/run.py demo         any neohergm command, with its flags
python3 scripts/run.py test         the tests; further arguments go to pytest
python3 scripts/run.py test-lowest  the same, with the oldest version of each dependency
python3 scripts/run.py docs         the manual as a site in site/, failing on any warning
python3 scripts/run.py lint         ruff, mypy and the layering check
python3 scripts/run.py benchmark    the benchmarks beside their peers
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DEVELOPMENT = "[test,lint,docs]"
# The peers are no extra of the package, since some are under the GPL.
PEERS = ("ergmx", "EoN", "statsmodels")


def call(*command: object, cwd: Path | None = None) -> None:
    """Run a command, and end with its exit code if it fails."""
    if code := subprocess.call([str(word) for word in command], cwd=cwd):
        sys.exit(code)


def install(extras: str = "", *packages: str, folder: str = ".venv") -> Path:
    """Install the clone in an environment, unless it is there; return the folder of programs."""
    environment = ROOT / folder
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    wanted = (ROOT / "pyproject.toml").read_bytes() + repr((ROOT, extras, packages)).encode()
    receipt = environment / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if receipt.exists():
        return programs
    print(f"Installing neohergm{extras} in {environment} ...", file=sys.stderr, flush=True)
    borrowed = own_pip_version() >= (22, 3)  # Giving the environment its own takes seconds.
    if not any(environment.glob("installed-*")) or not (borrowed or any(programs.glob("pip*"))):
        try:
            venv.create(environment, with_pip=not borrowed, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("This Python cannot make an environment; on Debian, install python3-venv.")
    python = str(programs / ("python.exe" if os.name == "nt" else "python"))
    pip = [sys.executable, "-m", "pip", "--python", python] if borrowed else [python, "-m", "pip"]
    pip.append("--disable-pip-version-check")
    what = ["--quiet", "--editable", f".{extras}", *packages]
    # Python compiles the few modules that it imports far sooner than pip compiles them all.
    compiling = "PYTHONDONTWRITEBYTECODE" in os.environ
    if not installed_by_uv(python, pip, ["--compile-bytecode"] * compiling + what):
        call(*pip, "install", *["--no-compile"] * (not compiling), *what, cwd=ROOT)
    receipt.touch()
    return programs


def own_pip_version() -> tuple[int, ...]:
    """That of this Python's pip, if it has one. From 22.3 it can install in another environment."""
    try:
        return tuple(map(int, re.findall(r"\d+", metadata.version("pip"))))
    except metadata.PackageNotFoundError:
        return ()


def installed_by_uv(python: str, pip: list[str], what: list[str]) -> bool:
    """uv takes a tenth of pip's time, but would pass over pip's settings of where to look."""
    settings = subprocess.run([*pip, "config", "list"], capture_output=True, text=True).stdout
    if any(word in settings for word in ("index", "proxy", "constraint")):
        return False
    steps = (
        [*pip, "install", "--quiet", "--no-compile", "--only-binary", "uv", "uv"],
        [python, "-m", "uv", "pip", "install", "--python", python, *what],
    )
    variables = {"UV_SYSTEM_CERTS": "true", **os.environ}
    return not any(
        subprocess.run(step, cwd=ROOT, env=variables, capture_output=True).returncode
        for step in steps
    )


def lowest_versions() -> list[str]:
    """Each dependency, pinned to its lower bound."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [each.replace(">=", "==", 1) for each in project["dependencies"]]


def test(programs: Path, arguments: list[str]) -> None:
    """Run pytest on up to four cores, as ``tests/conftest.py`` groups them; ``-n 0`` uses one."""
    parallel = ["-n", "logical", "--maxprocesses", "4", "--dist", "loadgroup"]
    call(programs / "python", "-m", "pytest", *parallel, *arguments, cwd=ROOT)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before any install checks it)
        sys.exit("neohergm needs Python 3.11 or later.")
    task, *rest = arguments or ["--help"]
    if task not in ("lint", "docs"):  # Without bytecode, each Python that starts takes seconds.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if task == "test":
        test(install(DEVELOPMENT), rest)
    elif task == "test-lowest":
        test(install("[test]", *lowest_versions(), folder=".venv-lowest"), rest)
    elif task == "lint":
        programs = install(DEVELOPMENT)
        call(programs / "ruff", "check", ".", cwd=ROOT)
        call(programs / "ruff", "format", "--check", ".", cwd=ROOT)
        call(programs / "mypy", cwd=ROOT)
        call(programs / "lint-imports", "--no-logo", cwd=ROOT)
    elif task == "docs":
        call(install(DEVELOPMENT) / "mkdocs", "build", "--strict", *rest, cwd=ROOT)
    elif task == "benchmark":
        call(install(DEVELOPMENT, *PEERS) / "python", ROOT / "scripts" / "benchmark.py", *rest)
    else:
        call(install() / "neohergm", task, *rest)
        if task == "demo" and not shutil.which("neohergm"):
            print(f"In this clone, type 'python3 {sys.argv[0]}' in place of 'neohergm'.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
