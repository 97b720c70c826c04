"""Tools for testing what you build on lmikit: a conformance suite for back ends, and property tests for methods.

The latter need the ``testing`` extra, and are imported on first use.
"""

from typing import TYPE_CHECKING, Any

from lmikit.testing.conformance import CONFORMANCE, check_backend

if TYPE_CHECKING:
    from lmikit.testing.implication import check_implication
    from lmikit.testing.inclusion import check_inclusion
    from lmikit.testing.strategies import graphs, networks, plants, systems

__all__ = [
    "CONFORMANCE",
    "check_backend",
    "check_implication",
    "check_inclusion",
    "graphs",
    "networks",
    "plants",
    "systems",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from lmikit.support.extras import import_extra

    import_extra("hypothesis", "testing")
    from lmikit.testing import implication, inclusion, strategies

    return getattr({"check_implication": implication, "check_inclusion": inclusion}.get(name, strategies), name)
