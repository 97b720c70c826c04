"""Plant files, saved designs and pictures."""
