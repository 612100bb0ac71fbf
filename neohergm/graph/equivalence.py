"""Classes of nodes that a model cannot tell apart, so that sums over pairs can go by class."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from neohergm.runtime.arrays import Array, Ints


def equivalence_classes(keys: Iterable[Array], node_count: int) -> Ints:
    """Number the nodes' distinct combinations of keys from 0, in the order that they sort in.

    Each key has a value for each node, and NaN equals NaN.

    >>> equivalence_classes([np.array([1, 0, 1, 1]), np.array([0.5, 2.0, 0.1, 0.5])], 4).tolist()
    [2, 0, 1, 2]
    """
    classes = np.zeros(node_count, np.int64)
    for key in {id(key): key for key in keys}.values():  # Many terms share one array.
        codes, levels = pd.factorize(key, sort=True, use_na_sentinel=False)
        classes, combinations = pd.factorize(classes * len(levels) + codes, sort=True)
        if len(combinations) == node_count:
            break
    return classes.astype(np.int32)
