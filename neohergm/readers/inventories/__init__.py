"""What SBOMs and lock files have in common: packages known by URL, and links between them."""
