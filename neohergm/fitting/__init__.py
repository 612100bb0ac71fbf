"""What needs both steps, or a step and the sampler."""
