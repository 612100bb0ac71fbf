"""Networks from files."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from neohergm.convert import as_network
from neohergm.network import Network, describe
from neohergm.readers import debian
from neohergm.readers.parts import to_network
from neohergm.readers.settings import Settings
from neohergm.readers.sources import open_source

logger = logging.getLogger(__name__)


def read(
    files: str | Path | Sequence[str | Path],
    nodes: str | Path | None = None,
    *,
    directed: bool | None = None,
) -> Network:
    """The network in CSV files of links, with attributes from a CSV file of nodes."""
    paths = [files] if isinstance(files, str | Path) else files
    with ExitStack() as scratch:
        sources = [open_source(path, scratch, None) for path in paths]
        if sources[0].head.startswith(b"Package:"):
            return to_network(debian.read(sources, Settings()), directed)
    links = pd.concat(pd.read_csv(path, dtype="str", na_filter=False) for path in paths)
    table = None
    if nodes is not None:
        table = pd.read_csv(nodes, index_col=False)
        ids = pd.read_csv(nodes, usecols=[0], dtype="str", na_filter=False).iloc[:, 0]
        table = table.iloc[:, 1:].set_axis(pd.Index(ids, name="id"))
    network = as_network(links, table, directed=directed)
    logger.info("Read %s.", describe(network))
    return network
