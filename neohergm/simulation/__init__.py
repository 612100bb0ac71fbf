"""Networks drawn from a model, and goodness of fit."""

from neohergm.simulation.goodness import GofResult, gof
from neohergm.simulation.simulating import SimulateResult, simulate

__all__ = ["GofResult", "SimulateResult", "gof", "simulate"]
