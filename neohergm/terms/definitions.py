"""The terms, with ``ergm``'s meanings and coefficient names.

Each is one function that names its coefficients and says what it counts. Estimation, the sampler
and goodness of fit all work from that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from neohergm.errors import NeohergmError, counted, unknown
from neohergm.graph.covariates import Covariate, categorical, numeric
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.dependent import DegreeSum, MutualPairs, PartnerSum, Triples, TwoPaths
from neohergm.terms.independent import Distance, Links, Match, NodeLevel, NodeValue
from neohergm.terms.registry import Levels, Term, term
from neohergm.terms.statistic import Ends

LARGEST_STAR = 10
LARGEST_DECAY = 20
LARGEST_VALUE = 1e50


@term()
def edges(network: Network) -> Term:
    """The number of links."""
    return Term(["edges"], Links(), payoff=("α", 1 if network.directed else 1 / 2))


@term(if_undirected="'edges'")
def mutual(network: Network) -> Term:
    """The number of pairs linked both ways."""
    return Term(["mutual"], MutualPairs())


@term()
def nodematch(
    network: Network,
    attr: str,
    diff: bool = False,
    *,
    levels: Levels = None,
    bins: int | None = None,
) -> Term:
    """The links whose ends agree on the attribute; with ``diff``, one count for each level."""
    covariate = categorical(network, attr, bins)
    codes, labels = _chosen(covariate, levels) if diff or levels else (covariate.codes, [])
    names = [f"nodematch.{attr}.{label}" for label in labels] if diff else [f"nodematch.{attr}"]
    payoff = ("β", 1 if network.directed else 1 / 2)
    return Term(names, Match(codes, by_level=diff), payoff, covariate.notes(), covariate)


@term()
def nodefactor(
    network: Network, attr: str, *, levels: Levels = (-1,), bins: int | None = None
) -> Term:
    """For each level but the first, the link ends at nodes of that level."""
    return _factor("nodefactor", "both", categorical(network, attr, bins), levels)


@term(if_undirected="'nodefactor'")
def nodeifactor(
    network: Network, attr: str, *, levels: Levels = (-1,), bins: int | None = None
) -> Term:
    """For each level but the first, the links into nodes of that level."""
    return _factor("nodeifactor", "in", categorical(network, attr, bins), levels)


@term(if_undirected="'nodefactor'")
def nodeofactor(
    network: Network, attr: str, *, levels: Levels = (-1,), bins: int | None = None
) -> Term:
    """For each level but the first, the links out of nodes of that level."""
    return _factor("nodeofactor", "out", categorical(network, attr, bins), levels)


@term(alias="nodemain")
def nodecov(network: Network, attr: str, *, bins: int | None = None) -> Term:
    """The attribute at both ends, summed over the links."""
    values, notes = _numbers(network, attr, bins)
    return Term([f"nodecov.{attr}"], NodeValue(values, "both"), notes=notes)


@term(if_undirected="'nodecov'")
def nodeicov(network: Network, attr: str, *, bins: int | None = None) -> Term:
    """The attribute at the target, summed over the links."""
    values, notes = _numbers(network, attr, bins)
    return Term([f"nodeicov.{attr}"], NodeValue(values, "in"), notes=notes)


@term(if_undirected="'nodecov'")
def nodeocov(network: Network, attr: str, *, bins: int | None = None) -> Term:
    """The attribute at the source, summed over the links."""
    values, notes = _numbers(network, attr, bins)
    return Term([f"nodeocov.{attr}"], NodeValue(values, "out"), notes=notes)


@term()
def absdiff(network: Network, attr: str, pow: float = 1, *, bins: int | None = None) -> Term:
    """The distance between the ends' values, to the power ``pow``, summed over the links."""
    if not 0 < pow <= 3:
        raise NeohergmError(f"In the term 'absdiff', pow must be above 0 and at most 3, not {pow}.")
    values, notes = _numbers(network, attr, bins)
    name = f"absdiff{'' if pow == 1 else _label(pow)}.{attr}"
    return Term([name], Distance(values, pow), notes=notes)


@term(if_directed="'istar', 'ostar' or 'twopath'")
def kstar(network: Network, k: tuple[int, ...]) -> list[Term]:
    """The sets of k links that share a node."""
    return [
        Term([f"kstar{size}"], DegreeSum(_stars(size), "both"), ("ψ", 1) if size == 2 else None)
        for size in k
    ]


@term(if_undirected="'kstar'")
def istar(network: Network, k: tuple[int, ...]) -> list[Term]:
    """The sets of k links that share a target."""
    return [Term([f"istar{size}"], DegreeSum(_stars(size), "in")) for size in k]


@term(if_undirected="'kstar'")
def ostar(network: Network, k: tuple[int, ...]) -> list[Term]:
    """The sets of k links that share a source."""
    return [Term([f"ostar{size}"], DegreeSum(_stars(size), "out")) for size in k]


@term()
def twopath(network: Network) -> Term:
    """The paths i → j → k with i ≠ k; without direction, the same as ``kstar(2)``."""
    if network.directed:
        return Term(["twopath"], TwoPaths(), payoff=("γ", 1))
    return Term(["twopath"], DegreeSum(_stars(2), "both"), payoff=("ψ", 1))


@term(alias="triangles")
def triangle(network: Network) -> Term:
    """The triangles; with direction, the transitive and the cyclic triples together."""
    if network.directed:
        return Term(["triangle"], Triples(transitive=True, cyclic=True))
    return Term(["triangle"], Triples(cyclic=True), payoff=("γ", 1 / 4))


@term(if_undirected="'triangle'", alias="ttriad")
def ttriple(network: Network) -> Term:
    """The triples i → j → k with i → k."""
    return Term(["ttriple"], Triples(transitive=True))


@term(if_undirected="'triangle'", alias="ctriad")
def ctriple(network: Network) -> Term:
    """The cycles i → j → k → i."""
    return Term(["ctriple"], Triples(cyclic=True))


@term(alias="dgwesp")
def gwesp(
    network: Network, decay: float, fixed: bool = False, cutoff: float = 30, type: str = "OTP"
) -> Term:
    """The links' shared partners, each further one weighing less. ``cutoff`` has no effect."""
    if type != "OTP":
        raise NeohergmError("The term 'gwesp' knows only type=\"OTP\"; remove the argument.")
    name = f"gwesp{'.OTP' if network.directed else ''}.fixed.{_label(decay)}"
    return Term([name], PartnerSum(_geometric("gwesp", decay, fixed)))


@term(if_directed="'gwidegree' or 'gwodegree'")
def gwdegree(network: Network, decay: float, fixed: bool = False, *, cutoff: float = 30) -> Term:
    """The nodes' links, each further one weighing less."""
    statistic = DegreeSum(_geometric("gwdegree", decay, fixed), "both")
    return Term([f"gwdeg.fixed.{_label(decay)}"], statistic)


@term(if_undirected="'gwdegree'")
def gwidegree(network: Network, decay: float, fixed: bool = False, *, cutoff: float = 30) -> Term:
    """The links into each node, each further one weighing less."""
    statistic = DegreeSum(_geometric("gwidegree", decay, fixed), "in")
    return Term([f"gwideg.fixed.{_label(decay)}"], statistic)


@term(if_undirected="'gwdegree'")
def gwodegree(network: Network, decay: float, fixed: bool = False, *, cutoff: float = 30) -> Term:
    """The links out of each node, each further one weighing less."""
    statistic = DegreeSum(_geometric("gwodegree", decay, fixed), "out")
    return Term([f"gwodeg.fixed.{_label(decay)}"], statistic)


def _stars(size: int) -> Callable[[Floats], Floats]:
    """A further link at a node of degree d makes (d choose size − 1) stars."""
    if not 1 <= size <= LARGEST_STAR:
        raise NeohergmError(f"A star has from 1 to {LARGEST_STAR} links, not {size}.")

    def gain(degrees: Floats) -> Floats:
        ordered = np.prod(np.maximum(degrees[:, None] - np.arange(size - 1), 0), axis=1)
        return np.asarray(ordered / math.factorial(size - 1))

    return gain


def _geometric(name: str, decay: float, fixed: bool) -> Callable[[Floats], Floats]:
    """With d already there, one more adds (1 − exp(−decay))^d."""
    if not fixed:
        raise NeohergmError(
            f"The decay of {name!r} is not estimated here; write {name}({decay}, fixed=TRUE)."
        )
    if not 0 <= decay <= LARGEST_DECAY:
        raise NeohergmError(
            f"The decay of {name!r} must be from 0 to {LARGEST_DECAY}, not {decay}."
        )
    return lambda counts: np.power(-math.expm1(-decay), counts)


def _label(level: Any) -> str:
    """A level as R writes it in a coefficient's name."""
    if isinstance(level, bool):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _chosen(covariate: Covariate, levels: Levels) -> tuple[Ints, list[str]]:
    """Each node's position among the chosen levels, -1 if it has none, and their labels."""
    labels = [_label(level) for level in covariate.levels]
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


def _factor(name: str, ends: Ends, covariate: Covariate, levels: Levels) -> Term:
    codes, labels = _chosen(covariate, levels)
    notes = _cut_notes(covariate)
    if covariate.missing:
        codes = np.where(covariate.codes < 0, len(labels), codes)
        labels = [*labels, "(missing)"]
        notes.append(
            f"{covariate.name} is missing for {counted(covariate.missing, 'node')}; "
            f"in {name} they form a level of their own."
        )
    names = [f"{name}.{covariate.name}.{label}" for label in labels]
    if not names:  # One level only: a column of zeros, which the fit reports as constant.
        names = [f"{name}.{covariate.name}"]
    return Term(names, NodeLevel(codes, ends), notes=notes)


def _cut_notes(covariate: Covariate) -> list[str]:
    return covariate.notes()[-1:] if covariate.cuts is not None else []


def _numbers(network: Network, name: str, bins: int | None) -> tuple[Floats, list[str]]:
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
        notes = [*_cut_notes(covariate), f"As a number, {name} is the mean of its bin."]
    if not known.all():
        values[~known] = mean = values[known].mean() if known.any() else 0.0
        notes.append(
            f"{name} is missing for {counted(int((~known).sum()), 'node')}; "
            f"as a number they get its mean, {mean:,.6g}."
        )
    return values, notes
