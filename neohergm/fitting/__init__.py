"""The two-step fit: blocks first, then the payoffs given the blocks."""

from neohergm.fitting.result import FitResult
from neohergm.fitting.steps import fit

__all__ = ["FitResult", "fit"]
