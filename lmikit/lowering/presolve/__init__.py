"""Passes that rewrite a program. Each gives a step: the new program, and the way back from it."""
