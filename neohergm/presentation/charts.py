"""Matplotlib figures as SVG to put in the page."""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from collections.abc import Callable
from xml.etree import ElementTree

from matplotlib import style
from matplotlib.figure import Figure

from neohergm.presentation.chapter import Chart
from neohergm.presentation.plotting import literal

INK, SOFT, LINE = "#17212b", "#566270", "#dfe4ea"
WIDE, NARROW = 10.5, 3.75
"""Widths in inches, at which text comes out in the page's own size."""

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "neohergm",
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": "#b8c1cc",
    "axes.labelcolor": SOFT,
    "axes.axisbelow": True,
    "grid.color": LINE,
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "legend.frameon": False,
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_BLOCK = re.compile(r"block:(-?\d+):")


def chart(draw: Callable[[float], Figure], caption: str) -> Chart:
    """Call ``draw`` with each of the two widths, whatever style the user's own plots have."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # The reader's fonts set the text, so a glyph that matplotlib's font lacks is no loss.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        wide, narrow = (
            _inline(draw(width), name, caption)
            for width, name in ((WIDE, "wide"), (NARROW, "narrow"))
        )
    return Chart(wide, narrow, caption)


def label(text: object, most: int) -> str:
    """Users' text as a label of at most so many characters."""
    plain = _UNPRINTABLE.sub(" ", str(text))
    return literal(plain if len(plain) <= most else plain[: most - 1].rstrip() + "…")


def block_group(block: int, part: str) -> str:
    """The ``gid`` of something drawn that opens this block's members when it is clicked."""
    return f"block:{block}:{part}"


def _inline(figure: Figure, name: str, caption: str) -> str:
    """The figure as an element that scales, with ids that no other figure of the page has."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", transparent=True)
    root = ElementTree.fromstring(buffer.getvalue())
    prefix = f"{name[0]}{hashlib.sha256(ascii(caption).encode()).hexdigest()[:6]}-"
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        found = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
        if "id" in found and element.tag != "g":
            found["id"] = prefix + found["id"]
        elif block := _BLOCK.match(found.pop("id", "")):
            found["data-block"] = block[1]
        for key in found.keys() & {"href", "clip-path"}:
            found[key] = found[key].replace("#", f"#{prefix}")
        element.attrib = found
    for metadata in root.findall("metadata"):
        root.remove(metadata)
    root.attrib = {"class": name, "viewBox": root.attrib["viewBox"], "role": "img"}
    root.set("aria-label", caption)
    return re.sub(r"\s*\n\s*", " ", ElementTree.tostring(root, encoding="unicode"))
