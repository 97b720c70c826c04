"""The picture of a study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lmikit.errors import InputError
from lmikit.studies.study import Study
from lmikit.support.display import cell, escaped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = {
    "optimal": "#4477aa", "certified": "#4477aa", "infeasible": "#eeeeee", "undecided": "#ccbb44",
    "unbounded": "#228833", "error": "#ee6677",
}  # fmt: skip
MOST_TICKS, MOST_COLUMNS = 8, 3


def _text(value: object) -> str:
    return escaped(f"{value:.3g}" if isinstance(value, float) else cell(value)).replace("$", r"\$")


def _places(axis: Any, name: str, values: list[Any]) -> Any:
    """Label an axis, and give the place of each value on it. Only sorted numbers stand at their own places."""
    axis.set_label_text(_text(name))
    is_numeric = all(isinstance(each, int | float | np.number) for each in values) and np.isfinite(values).all()
    if is_numeric and len(values) > 1 and abs(np.sign(np.diff(np.array(values, float))).sum()) == len(values) - 1:
        return np.array(values, float)
    step = -(-len(values) // MOST_TICKS)
    axis.set_ticks(range(0, len(values), step), list(map(_text, values[::step])))
    return np.arange(len(values))


def _map(ax: "Axes", found: Study, axes: dict[str, list[Any]], statuses: Any, objectives: Any) -> None:
    from matplotlib.colors import ListedColormap

    x, y = (_places(axis, *pair) for axis, pair in zip((ax.xaxis, ax.yaxis), axes.items(), strict=True))
    kinds = np.vectorize(list(COLOURS).index)(statuses)
    ax.pcolormesh(x, y, kinds.T, cmap=ListedColormap(list(COLOURS.values())), vmin=-0.5, vmax=len(COLOURS) - 0.5)
    if np.isfinite(objectives).any():
        values = np.array(list(found.objectives.values()))
        ax.figure.colorbar(ax.pcolormesh(x, y, objectives.T, vmin=np.nanmin(values), vmax=np.nanmax(values)), ax=ax)


def study(found: Study, figure: "Figure | None" = None) -> "Figure":
    """Draw a map for each function of a study on two axes, or the objectives or else the statuses along one.

    Parameters
    ----------
    found
        A ``Study`` of cases, or of a grid with one or two axes.
    figure
        A Matplotlib figure. By default there is a new one.

    Returns
    -------
    Figure
        The one that it drew on.

    Examples
    --------
    >>> import lmikit as lk
    >>> from matplotlib.figure import Figure
    >>> t = lk.scalar("t")
    >>> found = lk.study({"between": lambda a, b: lk.Problem([t > a, t < b])}, grid=dict(a=[0, 2], b=[1, 3]), workers=1)
    >>> lk.plot.study(found, Figure()).savefig("map.png")
    """
    from matplotlib import pyplot
    from matplotlib.patches import Patch

    if len(found.axes) > 2:
        raise InputError(f"A picture has two axes, and this study has {len(found.axes)}. Draw a slice of its statuses.")
    figure, names = pyplot.figure(layout="constrained") if figure is None else figure, list(found.statuses)
    statuses, objectives = np.array(list(found.statuses.values())), np.array(list(found.objectives.values()))
    if len(found.axes) == 2:
        columns = min(len(names), MOST_COLUMNS)
        figure.set_size_inches(1 + 3.4 * columns, 0.4 + 3.2 * (rows := -(-len(names) // columns)))
        for number, name in enumerate(names):
            ax = figure.add_subplot(rows, columns, number + 1, title=_text(name))
            _map(ax, found, found.axes, statuses[number], objectives[number])
    elif np.isfinite(objectives).any():
        ax = figure.add_subplot(ylabel="objective")
        x = _places(ax.xaxis, *next(iter(found.axes.items())))
        ax.legend([ax.plot(x, own, ".-")[0] for own in objectives], list(map(_text, names)))
        return figure
    else:
        _map(figure.add_subplot(), found, found.axes | {"": names}, statuses.T, objectives.T)
    shown = [kind for kind in COLOURS if (statuses[np.isnan(objectives)] == kind).any()]
    patches = [
        Patch(facecolor=COLOURS[kind], edgecolor="0.5", label=kind.replace("optimal", "feasible")) for kind in shown
    ]
    figure.legend(
        handles=patches, loc="outside lower center" if figure.get_layout_engine() else "lower center", ncols=6
    )
    return figure
