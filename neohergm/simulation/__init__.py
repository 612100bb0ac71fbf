"""Networks drawn from a model, and goodness of fit."""
