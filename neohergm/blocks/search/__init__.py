"""The search that starts a degree-corrected fit: it moves nodes, and merges and splits blocks."""
