"""Hidden blocks, link payoffs and vulnerability reach for dependency graphs.

The names in ``__all__`` are the whole public API. Each is imported on first use, so that
``import neohergm`` costs nothing and a job loads only what it needs.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from neohergm.blocks import compare_partitions
    from neohergm.contagion import (
        OutbreakResult,
        ProtectResult,
        SystemicnessResult,
        outbreak,
        protect,
        systemicness,
    )
    from neohergm.convert import as_network
    from neohergm.errors import NeohergmError, NeohergmWarning
    from neohergm.fitting import FitResult, fit
    from neohergm.graphdb import Database, connect
    from neohergm.network import Network
    from neohergm.payoffs import compare_fits
    from neohergm.readers import read
    from neohergm.report import write_report
    from neohergm.results import Result
    from neohergm.selection import SelectResult, select
    from neohergm.simulation import GofResult, SimulateResult, gof, simulate
    from neohergm.snapshot import debian
    from neohergm.stored import load_result

__version__ = "0.1.0"

__all__ = [
    "Database",
    "FitResult",
    "GofResult",
    "NeohergmError",
    "NeohergmWarning",
    "Network",
    "OutbreakResult",
    "ProtectResult",
    "Result",
    "SelectResult",
    "SimulateResult",
    "SystemicnessResult",
    "as_network",
    "compare_fits",
    "compare_partitions",
    "connect",
    "debian",
    "fit",
    "gof",
    "load_result",
    "outbreak",
    "protect",
    "read",
    "select",
    "simulate",
    "systemicness",
    "write_report",
]

_HOMES = {
    "blocks": "compare_partitions",
    "contagion": "OutbreakResult ProtectResult SystemicnessResult outbreak protect systemicness",
    "convert": "as_network",
    "errors": "NeohergmError NeohergmWarning",
    "fitting": "FitResult fit",
    "graphdb": "Database connect",
    "network": "Network",
    "payoffs": "compare_fits",
    "readers": "read",
    "report": "write_report",
    "results": "Result",
    "selection": "SelectResult select",
    "simulation": "GofResult SimulateResult gof simulate",
    "snapshot": "debian",
    "stored": "load_result",
}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"neohergm.{module}"), name)
        raise AttributeError(f"module 'neohergm' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
