"""The back ends that ship with lmikit. It finds them through the entry-point group ``lmikit.backends``."""
