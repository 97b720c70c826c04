"""Pictures of networks and designs.

Each function draws on the given axes or figure, or else on a new pyplot figure, and returns what it drew on.
"""

from lmikit.io.pictures import comparison, gain, network, overview, poles, response, singular_values
from lmikit.io.runs import step
from lmikit.io.tradeoff_picture import tradeoff
from lmikit.studies.picture import study

__all__ = [
    "comparison",
    "gain",
    "network",
    "overview",
    "poles",
    "response",
    "singular_values",
    "step",
    "study",
    "tradeoff",
]
