"""A whole model with its coefficients, from a fit or as given."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, counted, listed, unknown
from neohergm.graph.convert import NetworkLike, as_network
from neohergm.graph.covariates import categories_of
from neohergm.graph.network import Network
from neohergm.results import Result
from neohergm.results.blocks import (
    BlockSource,
    by_id,
    fitted_blocks,
    needed_block_values,
)
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.bound_formula import BoundFormula, build_model, within_model
from neohergm.terms.formula import parse
from neohergm.terms.part_graph import split_links

_CERTAIN = 100.0
"""The log odds that stand for a given coefficient of ±inf: certain, yet far from overflow."""


@dataclass(frozen=True, eq=False)
class Specification:
    """The blocks, and for each part that has pairs its terms and their coefficients."""

    formula: str
    labels: Ints
    numbers: Any
    models: Mapping[str, BoundFormula]
    coefficients: Mapping[str, Floats]
    notes: tuple[str, ...] = ()

    def terms(self) -> pd.DataFrame:
        """``part`` and ``term`` of every coefficient."""
        rows = [(part, name) for part, model in self.models.items() for name in model.names]
        return pd.DataFrame(rows, columns=["part", "term"])

    def statistics(self, network: Network) -> Floats:
        """What the terms count on a network of these nodes, in the order of ``terms``."""
        graphs = dict(zip(("within", "between"), split_links(network, self.labels), strict=True))
        return np.concatenate(
            [model.statistics(graphs[part]) for part, model in self.models.items()]
        )


def check_fit(fit: object) -> None:
    """Refuse anything but the result of a fit."""
    if not isinstance(fit, Result) or fit.kind != "fit":
        found = f"result of {fit.kind}" if isinstance(fit, Result) else type(fit).__name__
        raise NeohergmError(
            f"The model must be a result of fit, fresh or from load_result, not a {found}."
        )


def network_for(network: NetworkLike, fit: Result) -> Network:
    """The network, read without direction if it was fitted so."""
    return as_network(network, directed=None if getattr(fit, "directed", True) else False)


def from_fit(network: Network, fit: Result, changes: Mapping[str, float]) -> Specification:
    """The fitted model on this network's nodes, with some coefficients changed."""
    check_fit(fit)
    if fit.directed != network.directed:
        kind = "a directed" if fit.directed else "an undirected"
        raise NeohergmError(f"The fit is of {kind} network and this one is not; read it that way.")
    published, labels = np.unique(_block_of_every_node(network, fit), return_inverse=True)
    settings = fit.settings
    options = {name: bool(settings.get(name)) for name in ("block_intercepts", "size_density")}
    models = _models(settings["formula"], network, labels, published, **options)
    values = {part: _fitted_values(fit, part, model) for part, model in models.items()}
    notes = []
    if (fit.node_count, fit.link_count) != (network.node_count, network.link_count):
        notes.append(
            f"The fit was of {counted(fit.node_count, 'node')} and "
            f"{counted(fit.link_count, 'link')}; the network has changed since."
        )
    if fit.estimates["estimate"].isna().any():
        notes.append("Terms that the fit could not estimate add nothing of their own.")
    if np.isinf(fit.estimates["estimate"]).any():
        notes.append("Separated terms take finite values that make their pairs as good as certain.")
    _change(models, values, changes)
    return Specification(settings["formula"], labels, published, models, values, tuple(notes))


def from_coefficients(
    network: Network, formula: str, blocks_from: BlockSource, given: Mapping[str, float]
) -> Specification:
    """The formula with the given coefficients, in one block or in those of an attribute."""
    labels: Ints = np.zeros(network.node_count, np.int32)
    names: tuple[Any, ...] = (1,)
    if blocks_from is not None:
        column = needed_block_values(network, blocks_from)
        blocks = categories_of(str(column.name), column)
        if blocks.missing:
            raise NeohergmError(
                f"{blocks.name} is missing for {counted(blocks.missing, 'node')}; "
                "every node needs a block."
            )
        labels, names = blocks.codes, blocks.levels
    models = _models(formula, network, labels, names, block_intercepts=False, size_density=False)
    values = {part: np.full(len(model.names), np.nan) for part, model in models.items()}
    _change(models, values, given)
    absent = [
        f"{part}:{name}"
        for part, model in models.items()
        for name, value in zip(model.names, values[part], strict=True)
        if np.isnan(value)
    ]
    if absent:
        raise NeohergmError(
            f"Every term needs a coefficient, but none is given for {listed(absent)}."
        )
    notes = tuple(next(iter(models.values())).notes)
    return Specification(str(parse(formula)), labels, names, models, values, notes)


def _models(
    formula: str, network: Network, labels: Ints, published: Any, **options: bool
) -> dict[str, BoundFormula]:
    if network.node_count < 2:
        raise NeohergmError("A network needs at least 2 nodes to draw links among.")
    model = build_model(parse(formula).calls, network)
    sizes = np.bincount(labels)
    models = {}
    if sizes.max() > 1:
        models["within"] = within_model(model, labels, published, **options)
    if len(sizes) > 1:
        models["between"] = model.independent()
    return models


def _block_of_every_node(network: Network, fit: Result) -> Ints:
    blocks = by_id(fitted_blocks(fit), network.ids)
    if len(lacking := network.ids[blocks.isna().to_numpy()]):
        raise NeohergmError(
            f"The fit has no block for {counted(len(lacking), 'node')} of this network "
            f"({listed(lacking, 3)}); fit this network again."
        )
    return blocks.to_numpy(np.int64)


def _fitted_values(fit: Result, part: str, model: BoundFormula) -> Floats:
    rows = fit.estimates[fit.estimates["part"] == part]
    values = dict(zip(rows["term"], rows["estimate"].fillna(0), strict=True))
    for row in fit.tables.get("stand_ins", pd.DataFrame()).to_dict("records"):
        if row["part"] == part:
            values[row["term"]] = row["value"]
    if absent := [name for name in model.names if name not in values]:
        raise NeohergmError(
            f"The fit has no {part}-block coefficient for {listed(absent, 3)}, so this is not the "
            "network that was fitted; fit it again."
        )
    return np.array([values[name] for name in model.names], np.float64)


def _change(
    models: Mapping[str, BoundFormula], values: Mapping[str, Floats], changes: Mapping[str, float]
) -> None:
    """Set ``term`` in each part that has it; ``within:term`` or ``between:term`` wins over that."""
    if not isinstance(changes, Mapping):
        raise NeohergmError("coefficients must map names to numbers, as in {'edges': -4.5}.")
    places: dict[str, list[tuple[str, int]]] = {}
    for part, model in models.items():
        for column, name in enumerate(model.names):
            places.setdefault(name, []).append((part, column))
            places[f"{part}:{name}"] = [(part, column)]
    for name, value in changes.items():
        if name not in places:
            raise unknown("coefficient", name, places)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise NeohergmError(f"The coefficient {name!r} must be a number, not {value!r}.")
    for name in sorted(changes, key=lambda name: -len(places[name])):
        value = float(changes[name])
        for part, column in places[name]:
            values[part][column] = math.copysign(_CERTAIN, value) if abs(value) > 1e100 else value
