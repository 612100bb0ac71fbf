"""The lock files of package managers."""
