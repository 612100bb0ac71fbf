"""One colour for each block number, the same in the report and in Bloom, run after run."""

from __future__ import annotations

import colorsys

_GOLDEN_TURN = 0.381966
"""The golden angle, which keeps any run of hues about evenly spread."""
_SHADES = ((0.62, 0.62), (0.70, 0.66), (0.60, 0.36))


def block_colour(block: int) -> str:
    """``#rrggbb``. Neighbouring numbers are far apart in hue, and all take black text."""
    lightness, saturation = _SHADES[(block - 1) % len(_SHADES)]
    hue = (0.57 + (block - 1) * _GOLDEN_TURN) % 1
    parts = colorsys.hls_to_rgb(hue, lightness, saturation)
    return "#" + "".join(f"{round(255 * part):02x}" for part in parts)
