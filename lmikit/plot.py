"""Pictures of networks and designs. Each function draws on ``ax``, or on a new pyplot figure, and returns the axes."""

from lmikit.io.pictures import comparison, gain, network, overview, poles, response, singular_values

__all__ = ["comparison", "gain", "network", "overview", "poles", "response", "singular_values"]
