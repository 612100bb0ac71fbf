"""The dyad model: its pairs, exact or sampled, and its likelihood."""
