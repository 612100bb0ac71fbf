"""A fit's progress on disk, so that a killed one goes on to the same result."""

from __future__ import annotations

import json
import time
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from neohergm.blocks.em import EmRun, staged
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel
from neohergm.errors import NeohergmError, check_version

CHECKPOINT_VERSION = 1
_PROGRESS = ("start", "loose", "stage_began", "converged")
_LEAST_SECONDS_APART = 1.0
"""Nobody minds losing a second of work."""
_WORK_FOR_EACH_SAVE = 20
"""So saving takes at most 5% of the time."""


@dataclass(eq=False)
class Checkpoint:
    """A NumPy archive of the membership and the trace, with a JSON header that says whose it is.

    Attributes:
        graph: A digest of the network.
        settings: What else decides the result, by name.
    """

    path: Path
    graph: str
    settings: dict[str, Any]
    _due: float = 0.0

    def for_fit(self, number: int) -> Checkpoint:
        """The first of several fits uses the path itself, the others ``PATH.2`` and so on."""
        name = f"{self.path.name}.{number + 1}" if number else self.path.name
        return replace(self, path=self.path.with_name(name))

    def load(self, model: BlockModel) -> EmRun | None:
        """The fit as it was saved, if it was. The rates follow from what the file holds."""
        if (saved := self.read()) is None:
            return None
        arrays, progress = saved
        membership = Membership(*(arrays[name] for name in Membership._fields))
        state = staged(model, progress["loose"]).restored(membership, arrays)
        return EmRun(state, **progress, trend=arrays.get("trend"))

    def read(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """What the file holds. One that is not this fit's is refused and left alone."""
        if not self.path.exists() or (self.path.is_file() and self.path.stat().st_size == 0):
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                self._check(header)
                progress = {name: header[name] for name in _PROGRESS}
                progress["trace"] = tuple(archive["trace"].tolist())
                return {name: archive[name] for name in {*archive, *Membership._fields}}, progress
        except NeohergmError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise NeohergmError(
                f"{self.path} is not a readable checkpoint; name another file."
            ) from error

    def _check(self, header: dict[str, Any]) -> None:
        check_version(
            f"The checkpoint {self.path} has format", header["version"], CHECKPOINT_VERSION
        )
        advice = "delete it or name another file."
        if header["graph"] != self.graph:
            raise NeohergmError(f"The checkpoint {self.path} belongs to another graph; {advice}")
        for name, value in self.settings.items():
            if header["settings"].get(name) != value:
                raise NeohergmError(
                    f"The checkpoint {self.path} was made with another choice of {name}; {advice}"
                )

    def save_if_due(self, run: EmRun) -> None:
        """Save, unless that would take more than a small share of the fit's time."""
        if time.monotonic() >= self._due:
            self.save(run)

    def save(self, run: EmRun) -> None:
        """Write aside and rename, so that a kill leaves the last checkpoint whole."""
        began = time.monotonic()
        header = {
            "version": CHECKPOINT_VERSION,
            "graph": self.graph,
            "settings": self.settings,
            **{name: getattr(run, name) for name in _PROGRESS},
        }
        partial = self.path.with_name(f".{self.path.name}.partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                arrays: dict[str, Any] = run.state.membership._asdict() | run.state.arrays()
                if run.trend is not None:
                    arrays["trend"] = run.trend
                np.savez(file, header=json.dumps(header), trace=run.trace, **arrays)
            partial.replace(self.path)
        except OSError as error:
            raise NeohergmError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}."
            ) from error
        ended = time.monotonic()
        self._due = ended + max(_LEAST_SECONDS_APART, _WORK_FOR_EACH_SAVE * (ended - began))
