"""The analyses, and the one list of them."""

import importlib

from neohergm.analyses.analysis import Analysis

_MODULES = (
    "audit",
    "affected",
    "fit",
    "select",
    "systemicness",
    "outbreak",
    "protect",
    "simulate",
    "gof",
)

ANALYSES: dict[str, Analysis] = {
    each.kind: each
    for each in (importlib.import_module(f"{__name__}.{name}").ANALYSIS for name in _MODULES)
}
"""By kind, in the order of ``--help``, the report and a refresh: each may build on earlier ones."""
