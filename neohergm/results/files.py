"""Writing a file that someone may be reading."""

from __future__ import annotations

import tempfile
from pathlib import Path

from neohergm.errors import NeohergmError


def write_whole(path: Path, text: str) -> None:
    """Write aside and then rename, so that a reader sees the old file or the new, never half."""
    try:
        if path.exists() and not path.is_file():  # A device or a pipe is written, not replaced.
            path.write_text(text, encoding="utf-8", errors="replace")
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".neohergm-") as folder:
            staged = Path(folder) / target.name
            staged.write_text(text, encoding="utf-8", errors="replace")
            staged.replace(target)
    except OSError as error:
        raise NeohergmError(f"Cannot write {path}: {error.strerror}.") from error
