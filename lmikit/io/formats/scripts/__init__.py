"""MATLAB scripts. A stated subset is computed, nothing else is run, and what depends on the rest is unknown."""
