"""``systemicness``."""
