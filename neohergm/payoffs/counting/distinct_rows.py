"""Adding up equal rows of change statistics, by hashing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Floats
from neohergm.runtime.hashing import numbered


class Rows(NamedTuple):
    """Distinct rows: the block and the terms' changes, with the links and pairs that have them."""

    changes: Floats
    links: Floats
    pairs: Floats


def merged(rows: Rows) -> Rows:
    """The rows with equal ones added together."""
    numbers, firsts = numbered(rows.changes)
    links, pairs = (np.bincount(numbers, each, len(firsts)).astype(np.float64) for each in rows[1:])
    return Rows(rows.changes[firsts], links, pairs)
