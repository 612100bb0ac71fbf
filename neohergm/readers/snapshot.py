"""The snapshot of Debian's dependency graph that ships with the package.

It is one Parquet table with a row for each package, whose ``depends_on`` lists the rows of its
dependencies. ``scripts/make_snapshot.py`` makes it from apt's package lists.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from neohergm.graph.network import Network, from_positions

PATH = Path(__file__).parents[1] / "data" / "debian.parquet"


def debian() -> Network:
    """Debian 12's packages (main, amd64) and what each depends on: a real graph to try things on.

    >>> import neohergm
    >>> network = neohergm.debian()
    >>> network.attributes.loc["libc6", "section"]
    'libs'
    """
    table = parquet.ParquetFile(PATH).read()
    links = table["depends_on"].combine_chunks()
    sources = np.repeat(np.arange(len(table)), np.diff(links.offsets.to_numpy()))
    attributes = table.drop_columns("depends_on").to_pandas()
    return from_positions(attributes.pop("id"), sources, links.values.to_numpy(), attributes)


def source() -> str:
    """Where the snapshot is from, and its date."""
    return str(parquet.read_schema(PATH).metadata[b"source"].decode())


def write_snapshot(network: Network, source: str, path: Path) -> None:
    """Store a network in the snapshot's form."""
    table = pa.Table.from_pandas(network.attributes.reset_index(), preserve_index=False)
    links = pa.ListArray.from_arrays(network.adjacency.indptr, network.adjacency.indices)
    table = table.append_column("depends_on", links).replace_schema_metadata({"source": source})
    parquet.write_table(table, path, compression="zstd", compression_level=19, use_dictionary=False)
