"""Which nodes to protect so that the least exposure is left."""
