"""Simulated outbreaks: susceptible, infected, recovered."""
