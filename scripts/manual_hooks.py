"""What MkDocs needs to build the manual from files that also read well in a clone."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
ROOT_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")
API_MARK = "<!-- each public name -->"

_ROLE = re.compile(r":(?:func|class|meth|attr|data|mod):`~?([^`]+)`")
_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Docstrings(griffe.Extension):
    """Turns the docstrings' Sphinx roles and doctests into Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = _ROLE.sub(r"`\1`", obj.docstring.value)
            obj.docstring.value = _DOCTEST.sub(r"```pycon\n\g<0>\n```", text)


def on_config(config: Any) -> None:
    """Describe this clone's commands, whichever neohergm is installed."""
    sys.path.insert(0, str(ROOT))


def on_files(files: Any, config: Any) -> None:
    """Add the pages that convention keeps at the top of the repository."""
    for name in ROOT_PAGES:
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Point links at those pages, and list the public names, functions first."""
    import neohergm

    for name in ROOT_PAGES:
        markdown = markdown.replace(f"](../{name}", f"]({name}")
    names = sorted(neohergm.__all__, key=lambda name: name[0].isupper())
    return markdown.replace(API_MARK, "\n\n".join(f"::: neohergm.{name}" for name in names))
