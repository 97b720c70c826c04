import gc
import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=20, derandomize=True, **common)
settings.register_profile("long", max_examples=300, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    """The collector need not walk through the imported libraries again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def all_are_large(monkeypatch):
    """Any plant on the sparse path is treated as a large one, and cut into small tiles."""
    monkeypatch.setattr("lmikit.control.settings.DENSE_LIMIT", 0)
    monkeypatch.setattr("lmikit.control.analysis.large.gramians.ONE_TILE", 0)
