"""Designs by their number of links."""

from collections.abc import Mapping

from lmikit.console import printable
from lmikit.control.design import Design
from lmikit.control.links.possible_links import SLACK
from lmikit.errors import InputError, NoResultError
from lmikit.support.display import Tabulated, cell, html_table
from lmikit.support.matrices import as_number


class Tradeoff(Tabulated[float, Design]):
    """Certified designs by their number of links, or by the cost of those. The fewest come first. It prints as a table.

    Attributes
    ----------
    lower_bound
        The centralized optimum, which no graph can beat; None where it is not known.
    message
        How the designs were found, or why there are none.
    unit
        ``"links"``, or ``"cost"`` where links have costs.
    """

    def __init__(self, designs: Mapping[float, Design], lower_bound: float | None, message: str, unit: str) -> None:
        self._entries, self.lower_bound, self.message, self.unit = dict(designs), lower_bound, message, unit

    def _losses(self) -> dict[float, float]:
        least = min((design.norm or 0.0 for design in self.values()), default=0.0)
        return {links: (design.norm or 0.0) / least - 1 if least else 0.0 for links, design in self.items()}

    def choose(self, *, links: float | None = None, within: float | None = None) -> Design:
        """The best design with at most these links, or the sparsest whose norm is within this share of the best.

        Parameters
        ----------
        links
            The most links, or the most that they may cost.
        within
            A share such as 0.01. Give one of the two.

        Returns
        -------
        Design
            One of the trade-off's.

        Examples
        --------
        >>> import lmikit as lk, numpy as np, networkx as nx
        >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
        >>> lk.sparsify(plant, nx.path_graph(2), objective="h2").choose(links=0).network.edges
        []
        """
        if (links is None) == (within is None):
            raise InputError("Give either links or within.")
        if links is not None:
            fitting = [each for each in self if each <= as_number(links, "links", least=0) * SLACK][::-1]
        else:
            fitting = [each for each, loss in self._losses().items() if loss <= as_number(within, "within", least=0)]
        if not fitting:
            raise NoResultError(f"The sparsest design has {min(self):g} for its {self.unit}." if self else self.message)
        return self[fitting[0]]

    def _rows(self) -> list[tuple[str, ...]]:
        above = {links: f"{loss:.3%}" for links, loss in self._losses().items()}
        rows = [(f"{k:g}", cell(d.bound), cell(d.norm), above[k], cell(d.gain_norm)) for k, d in self.items()]
        return [(self.unit, "bound", "norm", "above the best", "gain"), *rows]

    def __repr__(self) -> str:
        return printable(f"{super().__repr__()}\n{self.message}" if self else self.message)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + html_table([("note", self.message)], header=False)
