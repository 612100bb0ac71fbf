"""The terms that may be selected: features as users write them, and their coding."""
