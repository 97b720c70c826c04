"""The check of a gain, and the diagnosis of a failure. No solver is used here."""
