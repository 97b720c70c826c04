"""Import an optional package, or say how to install it."""

import importlib
from typing import Any

from lmikit.errors import MissingDependencyError


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f'This needs the package {module!r}. In the lmikit checkout, run: pip install ".[{extra}]"'
        ) from error
