"""What keeps a picture readable: legends outside the data, labels that make room, and scales for poles."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lmikit.support.matrices import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

SPREAD = 30  # between the fastest and the slowest pole, past which the axes are logarithmic
TICKS = 5  # about, on a logarithmic axis


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def legend_below(ax: "Axes") -> None:
    """Put the legend under the label of the axis, however high the axes are."""
    from matplotlib.transforms import ScaledTranslation

    if ax.get_legend_handles_labels()[0]:
        under = ax.transAxes + ScaledTranslation(0, -0.48, ax.figure.dpi_scale_trans)
        ax.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, frameon=False)


def _spellings(names: Sequence[str]) -> Iterator[tuple[Sequence[str], float]]:
    yield from ((names, size) for size in (8, 7))
    for width, size in (12, 7), (8, 6), (5, 5):
        yield ["\n".join(textwrap.wrap(name, width, max_lines=3, placeholder="…")) for name in names], size
    yield from (([str(k) for k in range(len(names))], size) for size in (7, 5, 3))


def keep_apart(ax: "Axes", labels: "Sequence[Text]") -> None:
    """Each time these framed labels are drawn, shrink or wrap them until none overlap. At worst they become numbers."""
    from matplotlib.artist import Artist

    names = [label.get_text() for label in labels]

    class Fitter(Artist):
        def draw(self, renderer: Any) -> None:
            for texts, size in _spellings(names):
                for label, text in zip(labels, texts, strict=True):
                    label.set(text=text, fontsize=size)
                point = renderer.points_to_pixels(1)
                boxes = [label.get_window_extent(renderer).padded(size / 2 * point) for label in labels]
                is_inside = all(ax.bbox.padded(12 * point).count_contains(box.corners()) == 4 for box in boxes)
                if is_inside and not any(one.overlaps(other) for one, other in combinations(boxes, 2)):
                    return

    for label in labels:
        label.set_in_layout(False)
    ax.add_artist(Fitter()).set_in_layout(False)


def _logarithmic(ax: "Axes", name: str, origin: float, least: float, ends: tuple[float, float]) -> None:
    """Give one axis a scale that is linear within ``least`` of the origin, and logarithmic beyond."""
    scale = (lambda x: np.arcsinh((x - origin) / least)), (lambda x: origin + least * np.sinh(x))
    getattr(ax, f"set_{name}scale")("function", functions=scale)
    low, high = scale[0](np.array(ends))
    gap, farthest = (high - low) / TICKS, np.abs(np.subtract(ends, origin)).max()
    powers = np.arange(np.ceil(np.log10(least * np.sinh(gap))), np.log10(farthest) + 1e-9)
    offsets = 10.0 ** powers[:: -int(np.ceil(gap / np.log(10)))]
    ticks = [each for each in origin + np.concatenate([-offsets, [0], offsets]) if ends[0] <= each <= ends[1]]
    getattr(ax, f"set_{name}ticks")(ticks, [f"{each:.12g}" for each in ticks], fontsize=8)
    getattr(ax, f"set_{name}lim")(scale[1](np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])))


def spread_poles(ax: "Axes", closed: Array, shown: Array, is_discrete: bool) -> bool:
    """Zoom in on slow poles where they would crowd around 0, or in discrete time around 1. Tell whether it did."""
    origin, distances = float(is_discrete), np.abs(closed - float(is_discrete))
    reach = max(np.abs(shown - origin).max(), 2.0 * is_discrete)
    least = distances[distances > 1e-10 * reach].min(initial=reach)
    if reach <= SPREAD * least:
        return False
    height = max(np.abs(shown.imag).max(), 10 * least, origin)
    _logarithmic(ax, "x", origin, least / 2, (min(shown.real.min(), -origin), max(shown.real.max(), origin + least)))
    _logarithmic(ax, "y", 0.0, least / 2, (-height, height))
    return True
