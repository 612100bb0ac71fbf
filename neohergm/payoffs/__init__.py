"""Step 2: the payoffs of links, given the blocks."""

from neohergm.payoffs.comparing import compare_fits
from neohergm.payoffs.estimation import Payoffs, estimate_payoffs
from neohergm.payoffs.reporting import payoff_sections
from neohergm.payoffs.uncertainty import ERROR_KINDS

__all__ = ["ERROR_KINDS", "Payoffs", "compare_fits", "estimate_payoffs", "payoff_sections"]
