"""The Network, its making from other objects, its covariates, and searches on it."""
