"""How many nodes lie downstream of each, within some steps or at any distance."""
