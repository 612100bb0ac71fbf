"""Networks drawn from a model, and goodness of fit."""

from neohergm.simulation.gof_result import GofResult
from neohergm.simulation.goodness import gof
from neohergm.simulation.simulate_result import SimulateResult
from neohergm.simulation.simulating import simulate

__all__ = ["GofResult", "SimulateResult", "gof", "simulate"]
