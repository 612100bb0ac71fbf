"""Step 2: the payoffs of links, given the blocks."""
