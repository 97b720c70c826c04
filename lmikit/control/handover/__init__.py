"""From a certified design to what runs on a machine: the laws of its agents, its margins, and its sampled form."""
