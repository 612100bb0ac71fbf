"""Formulas, their terms, and the statistics that the terms count."""
