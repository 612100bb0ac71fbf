"""Formulas, their terms, and the statistics that the terms count."""

from neohergm.terms import definitions  # noqa: F401  (importing registers them)
