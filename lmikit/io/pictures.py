"""Pictures of networks and designs, with Matplotlib, which is imported on first use."""

import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from lmikit.control import settings
from lmikit.control.analysis import norms
from lmikit.control.analysis.spectra import poles_of
from lmikit.control.design import Design, result_of
from lmikit.control.goals.goal import Goal
from lmikit.control.goals.poles import Stability
from lmikit.control.systems.feedback import loop_of
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Loop
from lmikit.errors import InputError
from lmikit.io.axes import axes_or_new, keep_apart, legend_below, spread_poles
from lmikit.io.runs import step
from lmikit.support.display import escaped
from lmikit.support.files import PathLike, atomic_write
from lmikit.support.matrices import Matrix, dense, triplets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
NORMS = {"hinf": "H∞", "h2": "H2", "stabilize": "stability"}
MAX_DETAIL = 60  # agents up to which labels and cliques are drawn


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no screen and leaves pyplot alone."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def picture_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()[1:]) not in FORMATS:
        raise InputError(f"Cannot tell the format of the picture {path}. End its name with .png, .svg or .pdf.")
    return suffix


def save_figure(figure: "Figure", path: PathLike) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=picture_format(path), dpi=110)


def _gain_of(design: Design) -> Matrix:
    result = result_of(design)
    return result.gain if design and result.request.order else design.K


def _loop(design: Design, goal: Goal | None = None) -> Loop:
    """The true one, or that on which a goal is judged."""
    if design.plant.states > settings.DENSE_LIMIT:
        raise InputError(
            f"This picture needs dense matrices, and is left out past {settings.DENSE_LIMIT} states. Use lk.plot.gain."
        )
    request, K = result_of(design).request, _gain_of(design)
    return loop_of(request.gain_plant, K).dense() if goal is None else request.feedbacks(goal, K)[0][0].loop


def network(network: Network, ax: "Axes | None" = None) -> "Axes":
    """The graph, with its cliques shaded. An arrow points the way that information flows.

    Parameters
    ----------
    network
        A ``Network``.
    ax
        Matplotlib axes. By default there are new ones.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> lk.plot.network(lk.Network(nx.path_graph(3)), Figure().add_subplot()).get_title()
    '3 agents, 2 cliques'
    """
    ax, graph, count = axes_or_new(ax), network.graph, len(network.agents)
    is_small = count <= MAX_DETAIL
    if is_small and nx.is_connected(graph.to_undirected()):
        places = nx.kamada_kawai_layout(graph.to_undirected())
    else:
        places = (
            nx.spring_layout(graph, seed=0) if graph.number_of_edges() and count <= 500 else nx.circular_layout(graph)
        )
    cliques = network.cliques if is_small and not network.directed else []
    ring = 0.11 * np.column_stack([f(np.linspace(0, 2 * np.pi, 32)) for f in (np.cos, np.sin)])
    for number, clique in enumerate(cliques[:200]):
        points = np.vstack([places[agent] + ring for agent in clique])
        ax.fill(*points[ConvexHull(points).vertices].T, color=f"C{number % 10}", alpha=0.25, linewidth=0)
    size = 260 if count <= 25 else max(4, 3000 // count)
    arrows = graph.reverse() if network.directed else graph
    nx.draw_networkx_edges(arrows, places, ax=ax, edge_color="0.35", node_size=size)
    x, y = np.array([places[agent] for agent in network.agents]).T
    ax.scatter(
        x,
        y,
        s=min(size, 120),
        c="white",
        edgecolors="0.2",
        zorder=2,
    )
    known, frame = len(ax.texts), {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": "0.2"}
    for agent in network.agents if count <= 25 else ():
        ax.text(
            places[agent][0],
            places[agent][1],
            escaped(agent),
            ha="center",
            va="center",
            fontsize=8,
            bbox=frame,
            parse_math=False,
            usetex=False,
        )
    keep_apart(ax, list(ax.texts)[known:])
    ax.set(title=f"{count} agents" + f", {len(cliques)} clique{'s' * (len(cliques) > 1)}" * bool(cliques))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.set_axis_off()
    return ax


def gain(design: Design, ax: "Axes | None" = None) -> "Axes":
    """The entries of K. Those that the network forbids are grey.

    Parameters
    ----------
    design
        A certified design.
    ax
        Matplotlib axes. By default there are new ones.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.gain(design, Figure().add_subplot()).figure.savefig("gain.png")
    """
    ax, K, request = axes_or_new(ax), _gain_of(design), result_of(design).request
    rows, cols, values = triplets(K)
    colours = {"cmap": "RdBu_r", "vmax": np.abs(values).max(initial=1e-12), "vmin": -np.abs(values).max(initial=1e-12)}
    image: ScalarMappable
    if max(K.shape) <= settings.DENSE_LIMIT and min(K.shape):
        image = ax.imshow(np.ma.masked_where(~dense(request.gain_pattern), dense(K)), aspect="auto", **colours)
    else:
        image = ax.scatter(cols, rows, c=values, s=2, marker="s", linewidths=0, **colours)
        ax.invert_yaxis()
    title, across, down = "Gain K, for u = +Kx", "state", "input"
    if request.order:
        read = ("measurement" if request.is_output else "state") + ", setpoint" * bool(request.setpoints)
        title, across, down = "Controller [D, C; B, A]", f"{read}, then own state", "input, then own state"
    elif request.is_output:
        title, across = "Gain K, for u = +Ky", "measurement"
    ax.set(title=title, xlabel=across, ylabel=down, facecolor="0.75")
    ax.locator_params(integer=True)
    ax.figure.colorbar(image, ax=ax)
    return ax


def poles(design: Design, ax: "Axes | None" = None) -> "Axes":
    """The poles of the open and closed loop, with the regions that they must lie in.

    Parameters
    ----------
    design
        A certified design.
    ax
        Matplotlib axes. By default there are new ones.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.poles(design, Figure().add_subplot()).figure.savefig("poles.png")
    """
    closed, ax = poles_of(_loop(design).A), axes_or_new(ax)
    opened = np.linalg.eigvals(dense(result_of(design).request.plant.A))
    for number, region in enumerate(result_of(design).request.regions):
        style: dict[str, Any] = {
            "color": "C2" if number else "0.4",
            "linestyle": "--" if number else "-",
            "linewidth": 1,
        }
        if region.radius is None and region.has_unit:
            ax.axvline(region.centre, label=region.name, **style)
        else:
            edge = region.edge(1.2 * np.abs(closed).max())
            places, shares = np.arange(len(edge)), np.geomspace(1e-6, 0.5, 60 if len(edge) < 10 else 5)
            edge = np.interp(np.add.outer(places, [*shares, *1 - shares[::-1]]).ravel(), places, edge)  # to be bent
            ax.plot(edge.real, edge.imag, label=region.name, **style)
    ax.plot(opened.real, opened.imag, "o", color="C1", markerfacecolor="none", label="open loop")
    ax.plot(closed.real, closed.imag, "x", color="C0", label="closed loop")
    is_spread = spread_poles(ax, closed, np.append(closed, opened), design.plant.dt > 0)
    ax.set(title="Poles" + ", on logarithmic axes" * is_spread, xlabel="real part", ylabel="imaginary part")
    if design.plant.dt and not is_spread:
        ax.set_aspect("equal", adjustable="datalim")
    if not is_spread:
        ax.locator_params(axis="x", nbins=5)
    legend_below(ax)
    return ax


def singular_values(design: Design, ax: "Axes | None" = None) -> "Axes":
    """The closed loop's singular values over frequency, against the H∞ bound if there is one.

    Parameters
    ----------
    design
        A certified design.
    ax
        Matplotlib axes. By default there are new ones.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.singular_values(design, Figure().add_subplot()).figure.savefig("singular_values.png")
    """
    request = result_of(design).request
    shown = next((goal for goal in request.norms if goal.name == "hinf"), request.objective)
    loop = _loop(design, shown)
    if not design.plant.has_norm:
        raise InputError("The plant has no Bw and C, so there is no transfer function to draw.")
    ax, dt, eigenvalues = axes_or_new(ax), loop.dt, np.linalg.eigvals(loop.A).astype(complex)
    speeds = np.abs(np.log(eigenvalues + 1e-300) / dt if dt else eigenvalues)
    top, peak = np.pi / dt if dt else 10 * speeds.max(), norms.hinf_peak(loop)[1]
    frequencies = np.geomspace(min(speeds.min(), top) / 30, top, 300)
    at_peak = abs(np.angle(peak)) / dt if dt else abs(peak)
    frequencies = np.unique(np.append(frequencies, np.clip(at_peak, frequencies[0], top)))
    points = np.exp(1j * dt * frequencies) if dt else 1j * frequencies
    values = np.array([np.linalg.svd(norms.response(loop, point[None])[0], compute_uv=False) for point in points])
    ax.semilogx(frequencies, values[:, 0], color="C0", label="largest", zorder=3)
    ax.semilogx(frequencies, values[:, 1:], color="C0", alpha=0.25, linewidth=0.8)
    if level := shown.name == "hinf" and (design.bound if shown is request.objective else shown.below):
        ax.axhline(level, color="C3", linestyle="--", label=f"certified bound {level:.4g}")
    ax.set(
        title="Singular values from w to z" if shown.is_plain else textwrap.fill(f"For {shown}", 36),
        xlabel="frequency (rad per unit of time)",
        ylim=(0, 1.25 * max(level or 0, values.max()) or 1),
    )
    ax.legend(fontsize=8, ncols=2, loc="upper center")
    return ax


def response(design: Design, ax: "Axes | None" = None, *, x0: ArrayLike | None = None) -> "Axes":
    """The closed loop's states from ``x0``, by default all ones, until the slowest mode has decayed.

    Parameters
    ----------
    design
        A certified design.
    ax
        Matplotlib axes. By default there are new ones.
    x0
        The plant's first state.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.response(design, Figure().add_subplot(), x0=[1, 0]).figure.savefig("response.png")
    """
    from scipy.linalg import expm

    loop, ax = _loop(design), axes_or_new(ax)
    count = design.plant.states
    state = np.ones(count) if x0 is None else np.asarray(x0, float).ravel()
    if len(state) != count:
        raise InputError(f"x0 has {len(state)} entries, but the plant has {count} states.")
    state = np.pad(state, (0, len(loop.A) - count))  # the controller starts at rest
    eigenvalues = poles_of(_loop(design, Stability()).A)
    if loop.dt:
        samples = max(10, int(-5 / np.log(max(np.abs(eigenvalues).max(), 1e-3))))
        stride = 1 + samples // 500
        step, flow, count = stride * loop.dt, np.linalg.matrix_power(loop.A, stride), samples // stride + 1
    else:
        step, count = -5 / eigenvalues.real.max() / 500, 501
        flow = expm(step * loop.A)
    states = [state]
    for _ in range(count - 1):
        states.append(flow @ states[-1])
    ax.plot(
        step * np.arange(count),
        np.array(states)[:, : design.plant.states],
        linewidth=1,
        drawstyle="steps-post" if loop.dt and count < 60 else "default",
    )
    ax.set(title="Response from an initial state", xlabel="time", ylabel="states")
    return ax


def comparison(designs: Mapping[str, Design], ax: "Axes | None" = None) -> "Axes":
    """The bound and the true norm of each design, as ``compare`` returns them.

    Parameters
    ----------
    designs
        Designs by name.
    ax
        Matplotlib axes. By default there are new ones.

    Returns
    -------
    Axes
        Those that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.comparison({"path": design}, Figure().add_subplot()).figure.savefig("methods.png")
    """
    ax = axes_or_new(ax)
    for row, design in enumerate(designs.values()):
        if design.bound is None:
            ax.text(
                0.01,
                row,
                str(design.status),
                va="center",
                transform=ax.get_yaxis_transform(),
                color="C0" if design else "C3",
            )
            continue
        ax.bar_label(ax.barh(row, design.bound, color="C0", alpha=0.45, label="certified bound"), fmt="%.4g", padding=8)
        if design.norm is not None:
            ax.plot(design.norm, row, "D", color="0.1", markersize=5, label="true norm")
    ax.set_yticks(range(len(designs)), [escaped(name) for name in designs], parse_math=False)
    ax.set(
        ylim=(len(designs) - 0.4, -0.6),
        xlabel=" / ".join({NORMS[d.objective] for d in designs.values() if d.objective}),
    )
    ax.margins(x=0.15)
    handles, labels = ax.get_legend_handles_labels()
    if unique := dict(zip(labels, handles, strict=True)):
        ax.legend(
            unique.values(), unique, fontsize=8, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False
        )
    return ax


def overview(design: Design, figure: "Figure | None" = None) -> "Figure":
    """All pictures that apply to a design, on one figure, which is returned.

    Parameters
    ----------
    design
        Any design.
    figure
        A Matplotlib figure. By default there is a new one.

    Returns
    -------
    Figure
        The one that it drew on.

    Examples
    --------
    >>> import lmikit as lk, numpy as np, networkx as nx
    >>> from matplotlib.figure import Figure
    >>> plant = lk.Plant.from_weights([[1, 0.3], [0.3, 1]], np.eye(2), Q=1, R=1, dt=1)
    >>> design = lk.synthesize(plant, nx.path_graph(2), objective="h2")
    >>> lk.plot.overview(design, Figure()).savefig("design.png")
    """
    panels: list[Callable[[Design, Axes], Axes]] = []
    if (graph := design.network) is not None:
        panels.append(lambda _design, ax: network(graph, ax))
    panels += [gain] if design else []
    if design and design.plant.states <= settings.DENSE_LIMIT:
        panels += [poles, *[singular_values] * design.plant.has_norm, response]
        panels += [step] * (result_of(design).request.tracking is not None)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    columns = max(1, min(3, len(panels)))
    rows = max(1, -(-len(panels) // columns))
    figure.set_size_inches(4.4 * columns, 3.7 * rows)
    for number, panel in enumerate(panels, start=1):
        panel(design, figure.add_subplot(rows, columns, number))
    figure.suptitle(
        f"{design.method}, {NORMS[design.objective]}: {design.status}"
        + (f", bound {design.bound:.5g}" if design.bound else "")
    )
    return figure
