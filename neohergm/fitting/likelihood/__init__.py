"""Monte Carlo maximum likelihood within blocks."""
