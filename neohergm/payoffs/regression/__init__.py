"""Logistic regression on the counted pairs."""
