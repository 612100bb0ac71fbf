"""The scheduled refresh: its configuration, the work itself, and what it found changed."""
