"""How far a vulnerability reaches, and which packages to protect."""
