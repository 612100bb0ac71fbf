"""One service's packages and links as bytes: an Arrow stream of one row of lists.

A thousand services of a thousand packages would be a million relationships, which take minutes to
write and seconds to read. As a thousand compressed values they take a fraction of a second.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from neohergm.graph.services.holdings import Service, Services, assemble
from neohergm.runtime.text_type import TEXT

_SCHEMA = pa.schema(
    {
        "packages": pa.list_(pa.string()),
        "marks": pa.list_(pa.uint8()),
        "degrees": pa.list_(pa.int32()),
        "targets": pa.list_(pa.int32()),
        "kinds": pa.list_(pa.uint8()),
    }
)
"""Each package's key as text, marks and number of links; each link's end among those, and kinds."""


def rows(services: Services) -> Iterator[pa.RecordBatch]:
    """Each service's row."""
    keys = _texts(services.ids)
    degrees, targets = np.diff(services.links.indptr), services.links.indices
    starts, link_starts = services.starts, services.links.indptr[services.starts]
    for number, first in enumerate(starts[:-1].tolist()):
        own, links = slice(first, starts[number + 1]), slice(*link_starts[number : number + 2])
        lists = (
            keys.take(services.nodes[own]),
            *(
                services.marks[own],
                degrees[own],
                targets[links] - first,
                services.links.data[links],
            ),
        )
        columns = [
            pa.ListArray.from_arrays([0, len(each)], pa.array(each, field.type.value_type))
            for each, field in zip(lists, _SCHEMA, strict=True)
        ]
        yield pa.record_batch(columns, schema=_SCHEMA)


def digest(row: pa.RecordBatch) -> str:
    """Tells whether a stored service is this one already."""
    return hashlib.sha256(row.serialize()).hexdigest()


def encoded(row: pa.RecordBatch) -> bytes:
    """The bytes to store."""
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_stream(sink, _SCHEMA, options=options) as writer:
        writer.write_batch(row)
    return bytes(sink.getvalue())


def decoded(
    records: Sequence[Service], data: Sequence[bytes], ids: pd.Index[Any] | None
) -> Services:
    """The services among these nodes; with no ids, among all that they list."""
    options = pa.ipc.IpcReadOptions(use_threads=False)
    batches = [pa.ipc.open_stream(each, options=options).read_next_batch() for each in data]
    table = pa.Table.from_batches(batches, _SCHEMA)
    sizes, link_counts = (
        pc.list_value_length(table[name]).to_numpy() for name in ("packages", "targets")
    )
    keys, *numbers = (pc.list_flatten(column) for column in table.columns)
    marks, degrees, targets, kinds = (each.to_numpy() for each in numbers)
    if ids is None:
        ids = pd.Index(pc.unique(keys).to_pylist(), dtype=TEXT).sort_values()
    nodes = pc.index_in(keys, value_set=_texts(ids)).fill_null(-1).to_numpy()
    ends = np.repeat((np.cumsum(sizes) - sizes).astype(np.int32), link_counts)
    ends += targets
    starts = np.pad(np.cumsum(degrees, dtype=np.int32), (1, 0))
    links = sparse.csr_array((kinds, ends, starts), (len(nodes), len(nodes)))
    service_of = np.repeat(np.arange(len(records), dtype=np.int32), sizes)
    services = Services(tuple(records), ids, service_of, nodes, marks, links)
    rising = (nodes[1:] > nodes[:-1]) | (service_of[1:] > service_of[:-1])
    if rising.all() and (nodes >= 0).all() and all(a.name < b.name for a, b in pairwise(records)):
        return services  # As they were stored, which spares sorting them.
    return assemble(records, ids, services.entries(), services.entry_links())


def _texts(ids: pd.Index[Any]) -> pa.Array:
    return pa.array(list(map(str, ids.tolist())), pa.string())
