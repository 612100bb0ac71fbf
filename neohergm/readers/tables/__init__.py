"""Tables of links and of nodes, whichever format holds them."""
