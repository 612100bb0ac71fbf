"""The node columns and tables that report node effects and the rates of pairs of blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from neohergm.fitting.payoff_tables import FittedPart
from neohergm.payoffs.effects.estimation import AbsorbedFit
from neohergm.runtime.arrays import Floats, Ints


def effect_columns(parts: Sequence[FittedPart]) -> dict[str, Floats]:
    """``sender_within`` and the like, in the order of the nodes."""
    return {f"{effect}_{part}": values for part, effect, values, _ in _each_effect(parts)}


def effect_tables(
    parts: Sequence[FittedPart], ids: pd.Index[Any], numbers: Ints
) -> dict[str, pd.DataFrame]:
    """Those of ``node_effects``, ``finite_effects`` and ``block_pairs`` that have rows."""
    found: dict[str, list[pd.DataFrame]] = {
        "node_effects": [],
        "finite_effects": [],
        "block_pairs": [],
    }
    for part, effect, values, stand_ins in _each_effect(parts):
        finite = pd.Series(values[np.isfinite(values)])
        summary = {
            "part": part,
            "effect": effect,
            "finite": len(finite),
            "never": int(np.isneginf(values).sum()),
            "always": int(np.isposinf(values).sum()),
            "mean": finite.mean(),
            "std_dev": finite.std(ddof=0),
        }
        found["node_effects"].append(pd.DataFrame([summary]))
        if (chosen := np.isinf(values) & np.isfinite(stand_ins)).any():
            columns = {"id": ids[chosen], "effect": f"{effect}_{part}", "value": stand_ins[chosen]}
            found["finite_effects"].append(pd.DataFrame(columns))
    for each in parts:
        if isinstance(each.fit, AbsorbedFit) and each.model.block_pairs:
            ends = np.asarray(numbers)[each.fit.effects.block_pairs]
            ends = ends if each.fit.effects.directed else np.sort(ends, axis=1)
            table = pd.DataFrame(ends, columns=["source_block", "target_block"])
            found["block_pairs"].append(table.assign(log_odds=each.fit.effects.rates))
    return {name: pd.concat(rows, ignore_index=True) for name, rows in found.items() if rows}


def _each_effect(parts: Sequence[FittedPart]) -> Iterator[tuple[str, str, Floats, Floats]]:
    """The part, the term, and each node's estimate and stand-in."""
    for part in parts:
        if isinstance(part.fit, AbsorbedFit):
            effects = part.fit.effects
            for name in part.model.effects:
                side = int(name == "receiver")
                yield part.name, name, effects.estimates[side], effects.stand_ins[side]
