"""Run neohergm from a clone, in an environment that this script makes. It needs only Python.

python3 scripts/run.py demo         any neohergm command, with its flags
python3 scripts/run.py test         the tests; further arguments go to pytest
python3 scripts/run.py lint         ruff, mypy and the layering check
python3 scripts/run.py benchmark    the benchmarks beside their peers
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
DEVELOPMENT = "[test,lint]"
# The peers are no extra of the package, since some are under the GPL.
PEERS = ("ergmx", "EoN")


def call(*command: object, cwd: Path | None = None) -> None:
    """Run a command, and end with its exit code if it fails."""
    if code := subprocess.call([str(word) for word in command], cwd=cwd):
        sys.exit(code)


def install(extras: str = "", *packages: str) -> None:
    """Install the clone in the environment, unless it is there with the same requirements."""
    wanted = (ROOT / "pyproject.toml").read_bytes() + repr((ROOT, extras, packages)).encode()
    receipt = ENVIRONMENT / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if receipt.exists():
        return
    print(f"Installing neohergm{extras} in {ENVIRONMENT} ...", file=sys.stderr, flush=True)
    if not any(ENVIRONMENT.glob("installed-*")):
        try:
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("This Python cannot make an environment; on Debian, install python3-venv.")
    pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    # Python compiles the few modules that it imports in far less time than pip compiles them all.
    lazily = [] if sys.dont_write_bytecode else ["--no-compile"]
    call(*pip, *lazily, "--editable", f".{extras}", *packages, cwd=ROOT)
    receipt.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this runs before any install checks it)
        sys.exit("neohergm needs Python 3.11 or later.")
    task, *rest = arguments or ["--help"]
    if task == "test":
        install(DEVELOPMENT)
        call(PYTHON, "-m", "pytest", *rest, cwd=ROOT)
    elif task == "lint":
        install(DEVELOPMENT)
        call(PROGRAMS / "ruff", "check", ".", cwd=ROOT)
        call(PROGRAMS / "ruff", "format", "--check", ".", cwd=ROOT)
        call(PROGRAMS / "mypy", cwd=ROOT)
        call(PROGRAMS / "lint-imports", "--no-logo", cwd=ROOT)
    elif task == "benchmark":
        install(DEVELOPMENT, *PEERS)
        call(PYTHON, ROOT / "scripts" / "benchmark.py", *rest)
    else:
        install()
        call(PROGRAMS / "neohergm", task, *rest)
        if task == "demo" and not shutil.which("neohergm"):
            print(f"In this clone, type 'python3 {sys.argv[0]}' in place of 'neohergm'.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
