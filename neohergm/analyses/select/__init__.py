"""``select``."""
