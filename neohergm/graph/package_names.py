"""From the names that users give to packages to the network's nodes."""

from __future__ import annotations

import difflib
import re
from collections.abc import Hashable, Iterable
from typing import TypeAlias
from urllib.parse import unquote

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, listed
from neohergm.graph.network import Network, find_ids
from neohergm.runtime.arrays import Ints

Ids: TypeAlias = Iterable[Hashable] | Hashable
"""One package's id, or several."""

PACKAGE_URL = re.compile(r"(?<!\S)pkg:([\w.+-]+)/([^\s,?#]+)(?:\?[^\s,#]*)?(#[^\s,]*)?")
_KNOWN_WITHOUT_NAMESPACE = ("apk", "deb", "maven", "rpm")
_SUGGESTIONS = 5  # As many as fit in one sentence.
_CLOSEST_COMPARED = 20_000  # difflib takes about a second over so many.


def short_name(name: str) -> str:
    """A package URL as people say it, such as ``guava@24.1``; any other id as it is."""
    if not (url := PACKAGE_URL.fullmatch(name)):
        return name
    ecosystem, path, subpath = url.groups("")
    if ecosystem in _KNOWN_WITHOUT_NAMESPACE:
        path = re.sub(r"^[^@]*/", "", path)
    return unquote(path + subpath)


def positions(network: Network, ids: Ids) -> Ints:
    """The distinct, sorted positions of these ids, or an error that suggests near matches."""
    several = isinstance(ids, Iterable) and not isinstance(ids, str | bytes)
    if isinstance(ids, tuple) and network.ids.dtype == object and ids in network.ids:
        several = False
    wanted = list(ids) if several and isinstance(ids, Iterable) else [ids]
    if ids is None or not wanted:
        return np.empty(0, np.int64)
    found = find_ids(network.ids, pd.Index(wanted, tupleize_cols=False))
    if len(missing := np.flatnonzero(found < 0)):
        texts = network.ids.astype(str)
        short = texts.map(short_name)
        found[missing] = [_by_short_name(str(wanted[each]), texts, short) for each in missing]
    return np.unique(found)


def _by_short_name(name: str, ids: pd.Index[str], short: pd.Index[str]) -> int:
    """The position of the one package that a summary prints under this name."""
    meant = np.flatnonzero(short == name)
    if len(meant) == 1:
        return int(meant[0])
    if len(meant):
        raise NeohergmError(f"{name!r} names several packages; choose from {listed(ids[meant])}.")
    near = _near_matches(name, ids)
    hint = f"did you mean {listed(near)}?" if near else f"ids look like {ids[0]!r}."
    raise NeohergmError(f"There is no package {name!r}; {hint}")


def _near_matches(name: str, ids: pd.Index[str]) -> list[str]:
    """Ids that are spelt nearly alike, then the shortest that contain the name."""
    name, lower = name.lower(), ids.str.lower()
    lengths = lower.str.len().to_numpy()
    # difflib is slow, so it sees only the ids that share most pairs of letters with the name.
    overlap = -np.abs(lengths - len(name)) / 2
    for start in range(min(len(name) - 1, 30)):
        overlap += lower.str.contains(name[start : start + 2], regex=False)
    closest = np.argsort(-overlap, kind="stable")[:_CLOSEST_COMPARED]
    by_lower = dict(zip(lower[closest], ids[closest], strict=True))
    alike = [by_lower[each] for each in difflib.get_close_matches(name, by_lower, 3, 0.7)]
    holding = np.flatnonzero(lower.str.contains(name, regex=False))
    shortest = ids[holding[np.argsort(lengths[holding], kind="stable")[:_SUGGESTIONS]]]
    return list(dict.fromkeys([*alike, *shortest]))[:_SUGGESTIONS]
