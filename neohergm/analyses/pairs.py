"""The table of pairs that ``edgecov`` reads, as a setting."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from neohergm.analyses.domains import Location
from neohergm.analyses.settings import Option
from neohergm.errors import NeohergmError, argument

if TYPE_CHECKING:
    import pandas as pd

    from neohergm.graph.network import Network

PairSource: TypeAlias = "pd.DataFrame | str | PathLike[str] | None"

PAIRS = Option(
    Location(may_be_folder=False),
    "A table of source, target and the numbers that edgecov(COLUMN) names.",
    "FILE",
)


def check_pairs(formula: str | None, pairs: PairSource) -> None:
    """Refuse ``edgecov`` without a table, and a table that nothing reads."""
    from neohergm.terms.formula import parse

    columns = () if formula is None else parse(formula).pair_columns
    if columns and pairs is None:
        raise NeohergmError(
            f"edgecov({columns[0]}) needs a table of source, target and {columns[0]}; "
            f"give it with {argument('pairs')}."
        )
    if pairs is not None and not columns:
        raise NeohergmError(f"{argument('pairs')} goes with an edgecov term in the formula.")


def with_pairs(network: Network, formula: str | None, pairs: PairSource) -> Network:
    """The network with the values on pairs that the formula names."""
    import pandas as pd

    from neohergm.graph.pair_values import with_pair_values
    from neohergm.terms.formula import parse

    if pairs is None or formula is None:
        return network
    if isinstance(pairs, str | PathLike):
        from neohergm.readers.pairs import read_pairs

        pairs = read_pairs(pairs)
    if not isinstance(pairs, pd.DataFrame):
        raise NeohergmError(f"pairs must be a DataFrame or a path, not a {type(pairs).__name__}.")
    return with_pair_values(network, pairs, parse(formula).pair_columns)
