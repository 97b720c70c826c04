"""In any mix of options, a goal just beyond a controller's reach is not certified. python-control is the judge."""

import json
import os
import warnings

import mixes
import pytest

import lmikit as lk
from lmikit import verify
from lmikit.control import settings

COUNT = 400 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 60


def stable_mix(seed):
    """The first mix with this seed's goal that is stable, and whose goal can be stated a little tighter."""
    for other in range(seed, seed + 10**5, 1000):
        mix = mixes.draw(other)
        if (reached := mix.reached()) is not None and reached > {"margins": 0.501, "damping": 1.001}.get(mix.goal, 0):
            return mix, reached
    raise AssertionError("No mix is stable.")


def take_the_large_path(mix, monkeypatch):
    """Treat the plant as large, unless that path refuses the mix."""
    monkeypatch.setattr(settings, "DENSE_LIMIT", 0)
    try:
        mix.certify(1.01)
    except lk.InputError:
        monkeypatch.undo()


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_goal_out_of_reach_is_not_certified(seed, monkeypatch):
    mix, reached = stable_mix(seed)
    if mix.options["lyapunov"] == "sparse" and mix.goal != "margins":
        take_the_large_path(mix, monkeypatch)
    design = mix.certify(reached * (1 - 1e-5))
    assert not design, design.message


@pytest.mark.parametrize("seed", range(500, 520))
def test_a_goal_within_reach_is_certified_and_proven(seed, tmp_path):
    mix, reached = stable_mix(seed)
    design = mix.certify(reached * (1.001 if len(mix.vertices) == 1 else 2))
    assert design, design.message
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = design.save_proof(tmp_path / "proof.json")
    assert verify.report(path)[0] == 0
    is_partial = mix.goal in ("margins", "limits", "gain") or "marginal_modes" in mix.options
    assert bool(json.loads(path.read_text())["statement"]["not_covered"]) == is_partial
