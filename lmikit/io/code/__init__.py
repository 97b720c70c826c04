"""Each agent's controller as source code. One file for each language turns a ``Sheet`` into text."""
