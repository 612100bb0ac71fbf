"""What a fit gives beyond its tables: its covariance matrix, and chances of links."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized
from typing import TypeAlias

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, check_choice
from neohergm.graph.convert import NetworkLike
from neohergm.graph.pair_values import pair_positions
from neohergm.results import Result
from neohergm.runtime.text_type import TEXT

PairsLike: TypeAlias = pd.DataFrame | Iterable[tuple[Hashable, Hashable]]


def covariance_matrix(fit: Result, part: str | None) -> pd.DataFrame:
    """The table ``covariance``, which lists each part's entries, as a square."""
    if "covariance" not in fit.tables:
        raise NeohergmError("This fit was saved without its covariance; fit again.")
    rows = fit.estimates
    if part is not None:
        check_choice("part", part, list(rows["part"].unique()))
        rows = rows[rows["part"] == part]
    index = pd.MultiIndex.from_frame(rows[["part", "term"]])
    entries = fit.tables["covariance"]
    own, other = (
        index.get_indexer(pd.MultiIndex.from_arrays([entries["part"], entries[name].astype(TEXT)]))
        for name in ("term", "other")
    )
    parts = rows["part"].to_numpy()
    matrix = np.where(parts[:, None] == parts, np.nan, 0.0)
    matrix[own[own >= 0], other[own >= 0]] = entries["covariance"][own >= 0]
    unknown = rows["std_error"].isna().to_numpy()
    matrix[unknown] = matrix[:, unknown] = np.nan
    labels = index if part is None else index.get_level_values("term")
    return pd.DataFrame(matrix, labels, labels)


def predicted(fit: Result, network: NetworkLike, pairs: PairsLike) -> pd.DataFrame:
    """See :meth:`FitResult.predict`."""
    from neohergm.fitting.prediction import link_chances
    from neohergm.simulation.specification import from_fit, network_for

    if not isinstance(pairs, pd.DataFrame):
        listed = list(pairs)
        if any(
            isinstance(each, str) or not isinstance(each, Sized) or len(each) != 2
            for each in listed
        ):
            raise NeohergmError("pairs must be a list of (source, target), or a table of them.")
        pairs = pd.DataFrame(listed, columns=["source", "target"])
    graph = network_for(network, fit)
    sources, targets = pair_positions(graph, pairs)
    chances = link_chances(from_fit(graph, fit, {}), graph, sources, targets)
    ends = {"source": graph.ids[sources], "target": graph.ids[targets]}
    return pd.DataFrame(ends | {"probability": chances}, pairs.index)
