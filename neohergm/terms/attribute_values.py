"""An attribute as terms take it: chosen levels, or numbers with none missing."""

from __future__ import annotations

from typing import Any

import numpy as np

from neohergm.errors import NeohergmError, counted, unknown
from neohergm.graph.covariates import Covariate, categorical, numeric
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.arguments import Levels

LARGEST_VALUE = 1e50
"""``absdiff`` may cube a value and the Hessian squares that, which just fits in a float."""


def r_label(level: Any) -> str:
    """A level as R writes it in a coefficient's name."""
    if isinstance(level, bool):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def chosen_levels(covariate: Covariate, levels: Levels) -> tuple[Ints, list[str]]:
    """Each node's position among the chosen levels, -1 if it has none, and their labels."""
    labels = [r_label(level) for level in covariate.levels]
    if levels is None or not labels:
        return covariate.codes, labels
    places = []
    for level in dict.fromkeys(levels):
        if isinstance(level, int) and 0 < abs(level) <= len(labels):
            places.append(level)
        elif isinstance(level, str) and level in labels:
            places.append(labels.index(level) + 1)
        elif isinstance(level, str):
            raise unknown(f"{covariate.name} level", level, labels)
        else:
            raise NeohergmError(
                f"The attribute {covariate.name!r} has {counted(len(labels), 'level')}, "
                f"so levels= cannot hold the position {level}."
            )
    if min(places) < 0 < max(places):
        raise NeohergmError("levels= takes positions to keep or to leave out, not both.")
    kept = np.array(places) - 1
    if places[0] < 0:
        kept = np.setdiff1d(np.arange(len(labels)), -np.array(places) - 1)
    positions = np.full(len(labels) + 1, -1, np.int32)
    positions[kept] = np.arange(len(kept))
    return positions[covariate.codes], [labels[place] for place in kept]


def cut_notes(covariate: Covariate) -> list[str]:
    """The note on where the bins are cut, if there are bins."""
    return covariate.notes()[-1:] if covariate.cuts is not None else []


def node_numbers(network: Network, name: str, bins: int | None) -> tuple[Floats, list[str]]:
    """The attribute's values or its bins' means, with the overall mean where it is missing."""
    values = numeric(network, name)
    known = ~np.isnan(values)
    if np.abs(values[known]).max(initial=0) > LARGEST_VALUE:
        raise NeohergmError(f"The attribute {name!r} has values over {LARGEST_VALUE}; rescale it.")
    notes = []
    if bins is not None:
        covariate = categorical(network, name, bins)
        codes = covariate.codes[known]
        values[known] = (np.bincount(codes, values[known]) / np.bincount(codes))[codes]
        notes = [*cut_notes(covariate), f"As a number, {name} is the mean of its bin."]
    if not known.all():
        values[~known] = mean = values[known].mean() if known.any() else 0.0
        notes.append(
            f"{name} is missing for {counted(int((~known).sum()), 'node')}; "
            f"as a number they get its mean, {mean:,.6g}."
        )
    return values, notes
