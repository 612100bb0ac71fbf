"""Which attributes matter: the dyad model and its adaptive-LASSO path."""
