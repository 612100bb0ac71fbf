"""How two selections compare: by their estimates, of which those not selected are zero."""

from functools import partial

from neohergm.analyses.comparing import ESTIMATE_TITLES, compare_estimates
from neohergm.presentation.changes import Comparison

COMPARISON = Comparison(partial(compare_estimates, sparse=True), ESTIMATE_TITLES)
