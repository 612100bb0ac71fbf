"""Hidden blocks, link payoffs and vulnerability reach for dependency graphs."""

__version__ = "0.1.0"
