"""The adaptive LASSO and its solver."""
