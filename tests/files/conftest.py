"""What the tests of scripts share."""

import warnings

import pytest

import lmikit as lk


@pytest.fixture
def load(tmp_path):
    """The plant, and all that lmikit said. The plant is None after a refusal."""

    def loaded(text, name="p.m", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                plant = lk.load(tmp_path / name, **options)[0]
            except lk.FileError as error:
                return None, str(error)
        return plant, " ".join(str(each.message) for each in caught)

    return loaded
