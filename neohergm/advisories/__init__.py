"""Known flaws: OSV records, matching them to packages, and what helps to rank and mend them."""
