"""Networks for tests: small random ones, and the real ones read without our readers."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from neohergm.graph.convert import as_network
from neohergm.graph.network import from_positions


def random_network(seed, size=12, density=0.25, directed=True, missing=0.0):
    """Random links, with the categories ``colour`` and ``shape`` and the number ``weight``."""
    rng = np.random.default_rng(seed)
    linked = (rng.random((size, size)) < density) & ~np.eye(size, dtype=bool)
    attributes = pd.DataFrame(
        {
            "colour": rng.choice(["red", "green", "blue"], size),
            "shape": rng.integers(0, 2, size),
            "weight": rng.normal(size=size).round(2),
        }
    )
    attributes = attributes.mask(rng.random(attributes.shape) < missing)
    sources, targets = (linked if directed else np.triu(linked)).nonzero()
    return from_positions(range(size), sources, targets, attributes, directed=directed)


def networks(directed=None, least=2, most=12):
    """A strategy of ``random_network``s, some with missing values."""
    return st.builds(
        random_network,
        seed=st.integers(0, 2**32),
        size=st.integers(least, most),
        density=st.sampled_from([0.1, 0.3, 0.6]),
        directed=st.booleans() if directed is None else st.just(directed),
        missing=st.sampled_from([0.0, 0.2]),
    )


def real_network(folder, directed=True, where=None):
    """A folder's ``edges.csv`` and ``nodes.csv``; ``where`` is a pandas query on the links."""

    def table(name):
        paths = list(folder.glob(f"{name}.csv*"))
        return pd.read_csv(paths[0], keep_default_na=False, na_values=[""]) if paths else None

    links = table("edges")
    return as_network(links.query(where) if where else links, table("nodes"), directed=directed)
