"""The analyses, one package each, and the one list of them."""
