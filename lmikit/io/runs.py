"""Runs of the closed loop, as tables and as pictures."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lmikit.control.design import Design, result_of
from lmikit.control.goals.tracking import BAND
from lmikit.control.handover.limits import as_limits
from lmikit.control.handover.simulation import Simulation
from lmikit.io.axes import axes_or_new, legend_below
from lmikit.support.files import PathLike, atomic_write
from lmikit.support.matrices import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VERSION = 1  # of the table
MOST_NAMED = 8  # curves in a legend


def save_run(run: Simulation, path: PathLike) -> None:
    """Write a column for the time, one for each entry of each signal, and one for the version of the format."""
    names = ["t", *(f"{name}{k}" for name in "ryuzx" for k in range(getattr(run, name).shape[1])), "version"]
    table = np.column_stack([run.t, run.r, run.y, run.u, run.z, run.x])
    with atomic_write(path) as file:
        file.write((",".join(names) + "\n").encode())
        file.writelines((",".join(map(repr, [*row, VERSION])) + "\n").encode() for row in table.tolist())


def _with_setpoints(design: Design, run: Simulation) -> tuple[Array, list[str]]:
    """Give the signals that have setpoints, and their names."""
    request = result_of(design).request
    if request.tracking is not None:
        return run.y[:, list(request.tracking.y)], [f"y[{k}]" for k in request.tracking.y]
    signals = run.y if request.is_output else run.x
    return signals, [f"{request.controller.reads}[{k}]" for k in range(signals.shape[1])]


def _curves(ax: "Axes", times: Array, values: Array, names: list[str], **style: Any) -> None:
    for k, (curve, name) in enumerate(zip(values.T, names, strict=True)):
        ax.plot(times, curve, color=f"C{k % 10}", label=name if len(names) <= MOST_NAMED else None, **style)


def step(
    design: Design, ax: "Axes | None" = None, *, times: Any = None, setpoints: Any = None, limits: Any = None
) -> "Axes":
    """The responses to a step of each setpoint, within what ``Tracking`` allows. Thin curves are the other outputs.

    Parameters
    ----------
    design
        A certified design. The first eight of its setpoints are stepped.
    ax
        Matplotlib axes. By default there are new ones.
    times, limits
        As for ``design.simulate``.
    setpoints
        The size of each step, or of all, which matters only with limits. It is 1 by default.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[0.9]], [[0.1]], Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, objective="h2", require=[lk.Tracking(settling=20, overshoot=0.05)])
    >>> lk.plot.step(design, Figure().add_subplot(), setpoints=3, limits=4).figure.savefig("step.png")
    """
    sizes = design.simulate([0.0], 1.0 if setpoints is None else setpoints).r[0]
    ax, goal, end = axes_or_new(ax), result_of(design).request.tracking, 0.0
    for k in np.flatnonzero(sizes)[:MOST_NAMED]:
        run = design.simulate(times, sizes * (np.arange(len(sizes)) == k), limits=limits)
        (signals, names), end, colour = _with_setpoints(design, run), run.t[-1], f"C{k % 10}"
        ax.plot(run.t, signals[:, k] / sizes[k], color=colour, label=f"step of {sizes[k]:g} in {names[k]}")
        if len(sizes) > 1:
            ax.plot(run.t, np.delete(signals, k, axis=1) / sizes[k], color=colour, linewidth=0.6, alpha=0.6)
    ax.axhline(1, color="0.6", linewidth=0.8, zorder=0)
    if goal is not None and goal.overshoot:
        ax.axhline(1 + goal.overshoot, color="0.2", linestyle="--", linewidth=1, label="overshoot")
    if goal is not None and goal.settling:
        for centre in (1, 0)[: len(sizes)]:
            band: dict[str, Any] = {
                "color": "0.2",
                "alpha": 0.2,
                "linewidth": 0,
                "label": "settled" if centre else None,
            }
            ax.fill_between([goal.settling, max(end, goal.settling)], centre - BAND, centre + BAND, **band)
    ax.set(title="Step responses" + " with limits" * (limits is not None), xlabel="time", ylabel="share of the step")
    legend_below(ax)
    return ax


def run_picture(design: Design, run: Simulation, limits: Any, figure: "Figure") -> "Figure":
    """Draw the signals that have setpoints, and the inputs under them."""
    (signals, names), (upper, lower) = _with_setpoints(design, run), figure.subplots(2, sharex=True)
    _curves(upper, run.t, signals, names)
    upper.plot(run.t, run.r, color="0.5", linestyle=":", linewidth=1)
    inputs = [f"u[{k}]" for k in range(run.u.shape[1])]
    _curves(lower, run.t, run.u, inputs, drawstyle="steps-post" if design.plant.dt else "default")
    sizes = as_limits(limits, len(inputs))
    for value in np.unique(run.u[np.abs(run.u) >= sizes]):
        lower.axhline(value, color="0.5", linestyle="--", linewidth=1, zorder=0)
    upper.set(ylabel="outputs and setpoints")
    lower.set(xlabel="time", ylabel="inputs")
    for ax in (each for each in (upper, lower) if each.get_legend_handles_labels()[0]):
        ax.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
