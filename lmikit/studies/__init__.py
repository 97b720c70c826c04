"""Many designs at once: sweeps, and the experiment of the paper."""
