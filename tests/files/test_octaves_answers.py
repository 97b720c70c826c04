"""Each value in a random script is Octave's, or unknown. LMIKIT_SCRIPTS names other answers from random_scripts.py."""

import gzip
import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support import DATA

from lmikit.io.formats.entries import Opaque
from lmikit.io.formats.scripts.reader import read_script

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def verdict(entries, name, answer):
    found = entries
    for part in name.split("."):
        if isinstance(found, Opaque):
            break
        is_there = part in found if isinstance(found, dict) else isinstance(found, list) and int(part) < len(found)
        found = found[part if isinstance(found, dict) else int(part)] if is_there else None
    if isinstance(found, Opaque):
        return "unknown"
    shape, real, imaginary = (np.array(part.replace("NA", "NaN").split(), float) for part in answer)
    if not isinstance(found, np.ndarray) or list(found.shape) != list(shape):
        return "different"
    size = np.abs(np.nan_to_num([real, imaginary], posinf=0, neginf=0)).max(initial=1)
    pairs = (found.real.ravel("F"), real), (found.imag.ravel("F"), imaginary)
    return "equal" if all(np.allclose(*pair, 1e-9, 1e-11 * size, equal_nan=True) for pair in pairs) else "different"


def cases():
    return json.loads(
        gzip.decompress(Path(os.environ.get("LMIKIT_SCRIPTS", DATA / "octave/scripts.json.gz")).read_bytes())
    )


def test_each_value_is_equal_or_unknown():
    counts = Counter()
    for case in cases():
        entries = read_script(case["script"], "p.m", is_matlab=True)
        verdicts = {name: verdict(entries, name, answer) for name, answer in case["values"].items()}
        assert "different" not in verdicts.values(), (verdicts, case["script"])
        counts.update(verdicts.values())
    assert counts["equal"] > 4 * counts["unknown"] > 0
