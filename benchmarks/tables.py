"""Run the sections of a benchmark that the command line names, and print each as a Markdown table."""

import os
import sys


def run(sections, third_party):
    """Each section yields its heading row, and then its other rows."""
    for name in sys.argv[1:] or sections:
        print(f"\n{name}\n")
        if name in third_party and "LMIKIT_DATA" not in os.environ:
            print("Skipped: LMIKIT_DATA is not set.")
            continue
        for number, cells in enumerate(sections[name]()):
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
            if number == 0:
                print("|---" * len(cells) + "|")
