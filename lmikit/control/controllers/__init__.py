"""The kinds of controller. Each is a static gain around some plant, and an affine function of some numbers."""

from lmikit.control.controllers.gains import FixedOrder, FullOrder, OutputGain, StateGain
from lmikit.control.controllers.layout import Layout
from lmikit.control.controllers.shaped import Shaped

__all__ = ["FixedOrder", "FullOrder", "Layout", "OutputGain", "Shaped", "StateGain"]
