"""``outbreak``."""
