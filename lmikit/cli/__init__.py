"""The ``lmikit`` command."""
