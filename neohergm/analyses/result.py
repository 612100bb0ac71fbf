"""A result as people see it: its summary, and the plots that are saved with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from neohergm.errors import counted
from neohergm.presentation.html import as_html
from neohergm.presentation.text import Section, Summary, as_text
from neohergm.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnalysisResult(Result):
    """What each analysis's result derives from. It says what its summary's sections are."""

    _saved_plots: ClassVar[tuple[str, ...]] = ()
    """Each NAME whose ``plot_NAME()`` is saved as ``NAME.png``."""

    def _sections(self) -> list[Section]:
        """The summary before its notes, made from the fields alone."""
        raise NotImplementedError

    def _network_in_words(self) -> str:
        """``3 nodes and 2 directed links``."""
        links = counted(self.link_count, "directed link" if self.directed else "undirected link")
        return f"{counted(self.node_count, 'node')} and {links}"

    def _pictures(self) -> dict[str, Figure]:
        return {name: getattr(self, f"plot_{name}")() for name in self._saved_plots}

    def _notebook_sections(self) -> list[Section]:
        """The summary in the order in which a notebook shows it."""
        return self._sections()

    def _repr_html_(self) -> str:
        return as_html([*self._notebook_sections(), *note_sections(self)])

    def summary(self) -> Summary:
        """The findings as text to read."""
        return as_text(sections(self))


def sections(result: Result) -> list[Section]:
    """The whole summary of a result."""
    own = result._sections() if isinstance(result, AnalysisResult) else []
    return own + note_sections(result)


def note_sections(result: Result) -> list[Section]:
    """The notes as a list under a heading, if there are any."""
    notes = "\n".join(f"- {note}" for note in result.notes)
    return [Section("Notes", notes)] if notes else []
