"""``protect``."""
