"""OSV's public export, kept in the user's cache. Nothing here runs unless it is asked for."""

from __future__ import annotations

import hashlib
import logging
import os
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from neohergm.errors import NeohergmError
from neohergm.runtime import progress

logger = logging.getLogger(__name__)

EXPORT = "https://storage.googleapis.com/osv-vulnerabilities"
MIRROR_VARIABLE = "NEOHERGM_OSV_URL"
_TIMEOUT_SECONDS = 30
"""Of silence, not of the whole download: a job in CI should fail rather than hang."""
_CHUNK_BYTES = 2**20
"""The bar of a 200 MB export moves smoothly, and the calls cost nothing."""


@dataclass(frozen=True)
class Export:
    """An ecosystem's zip in the cache; ``stale`` says why it could not be brought up to date."""

    ecosystem: str
    path: Path
    stale: str = ""


def download(ecosystems: Iterable[str]) -> list[Export]:
    """Fetch each export that the cache lacks, or that has changed since it was fetched."""
    from filelock import FileLock
    from platformdirs import user_cache_path

    address = (os.environ.get(MIRROR_VARIABLE) or EXPORT).rstrip("/")
    if not address.startswith(("https://", "http://")):
        raise NeohergmError(f"{MIRROR_VARIABLE} must begin with https:// or http://.")
    digest = hashlib.sha256(address.encode()).hexdigest()[:8]
    folder = user_cache_path("neohergm", appauthor=False) / f"osv-{digest}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "download.lock"):
            return [_export(address, name, folder / f"{name}.zip") for name in sorted(ecosystems)]
    except OSError as error:
        raise NeohergmError(f"Cannot keep advisories in {folder}: {error.strerror}.") from error


def _export(address: str, ecosystem: str, path: Path) -> Export:
    partial = path.with_suffix(".partial")
    try:
        _fetch(f"{address}/{ecosystem}/all.zip", ecosystem, path, partial)
    except (OSError, HTTPException, zipfile.BadZipFile) as error:
        reason = str(getattr(error, "reason", None) or error)
        if not zipfile.is_zipfile(path):
            raise NeohergmError(
                f"The advisories for {ecosystem} could not be downloaded ({reason}); check the "
                "network, or give advisories that you have."
            ) from error
        return Export(ecosystem, path, reason)
    finally:
        partial.unlink(missing_ok=True)
    return Export(ecosystem, path)


def _fetch(url: str, ecosystem: str, path: Path, partial: Path) -> None:
    """The file takes its place only once it is whole, so the earlier one outlives a failure."""
    validators = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
    kept = {name: path.with_suffix(f".{name.lower()}") for name in validators}
    request = Request(url)
    for name, file in kept.items():
        if zipfile.is_zipfile(path) and file.exists() and (value := file.read_text("latin-1")):
            request.add_header(validators[name], value)
    try:
        response = urlopen(request, timeout=_TIMEOUT_SECONDS)
    except HTTPError as error:
        error.close()
        if error.code == HTTPStatus.NOT_MODIFIED:
            return
        raise
    size = response.length
    logger.info(
        "Downloading the advisories for %s%s.", ecosystem, f", {size / 1e6:.1f} MB" if size else ""
    )
    with (
        response,
        partial.open("wb") as stream,
        progress.task(f"Downloading {ecosystem}", size) as advance,
    ):
        while chunk := response.read(_CHUNK_BYTES):
            advance(stream.write(chunk))
    if response.length:
        raise HTTPException("the connection closed early")
    zipfile.ZipFile(partial).close()
    partial.replace(path)
    for name, note in kept.items():
        note.write_text(response.headers.get(name, ""), "latin-1")
