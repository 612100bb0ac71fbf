"""Counting the pairs of each kind, with no row for each pair."""
