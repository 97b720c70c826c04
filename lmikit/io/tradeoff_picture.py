"""The picture of a trade-off between links and the norm."""

from typing import TYPE_CHECKING

from lmikit.control.links.tradeoff import Tradeoff
from lmikit.control.systems.network import is_mask
from lmikit.errors import NoResultError
from lmikit.io.pictures import MAX_DETAIL, NORMS, gain, network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WITHIN = 0.01


def tradeoff(
    designs: Tradeoff, figure: "Figure | None" = None, *, links: float | None = None, within: float | None = None
) -> "Figure":
    """The norm against the links, beside the graph that ``designs.choose`` picks; by default with ``within=0.01``.

    Parameters
    ----------
    designs
        A ``Tradeoff`` from ``sparsify``.
    figure
        A Matplotlib figure. By default there is a new one.
    links, within
        As for ``Tradeoff.choose``.

    Returns
    -------
    Figure
        The one that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> lk.plot.tradeoff(lk.sparsify(plant, nx.path_graph(2), objective="h2"), Figure()).savefig("tradeoff.png")
    """
    if not designs:
        raise NoResultError(f"There is nothing to draw. {designs.message}")
    chosen = designs.choose(links=links, within=WITHIN if links is None and within is None else within)
    spent = next(each for each, design in designs.items() if design is chosen)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    figure.set_size_inches(10, 4)
    curve, beside = figure.subplots(1, 2, width_ratios=(3, 2))
    norms = [design.norm or 0.0 for design in designs.values()]
    curve.plot(list(designs), norms, ".-", drawstyle="steps-post", label="best design found")
    curve.plot(spent, chosen.norm or 0.0, "o", color="C3", markerfacecolor="none", markersize=11, label="shown beside")
    if designs.lower_bound:
        curve.axhline(designs.lower_bound, color="0.4", linestyle="--", linewidth=1, label="centralized optimum")
    curve.set(
        xlabel="links" if designs.unit == "links" else "cost of the links", ylabel=f"{NORMS[chosen.objective]} norm"
    )
    if max(norms) > 5 * min(norms) > 0:
        curve.set_yscale("log")
    if max(designs) > 3 * MAX_DETAIL and designs.unit == "links":
        curve.set_xscale("symlog", linthresh=10)
    else:
        curve.locator_params(axis="x", integer=True)
    curve.legend(fontsize=8)
    assert chosen.network is not None
    if is_mask(chosen.network):
        gain(chosen, beside)
    else:
        network(chosen.network, beside)
    amount = f"{spent:g} link{'s' * (spent != 1)}" if designs.unit == "links" else f"Cost {spent:g}"
    beside.set_title(f"{amount}, norm {chosen.norm:.5g}")
    return figure
