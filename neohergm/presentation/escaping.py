"""Users' text made harmless for a terminal."""

from __future__ import annotations

import re

_CONTROLS = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f"  # These drive a terminal.
    r"\u061c\u200e\u200f\u2028-\u202e\u2066-\u206f]"  # These reorder or break what it shows.
)


def escaped(text: str, keep: str = "") -> str:
    r"""The text with its control characters and direction marks spelt out, but for newlines.

    >>> print(escaped("lib\x1b[2J\u202e"))
    lib\x1b[2J\u202e
    """
    return _CONTROLS.sub(lambda m: m[0] if m[0] in keep else ascii(m[0])[1:-1], text)
