"""``simulate``."""
