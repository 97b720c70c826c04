"""Hypothesis strategies for graphs, networks and plants."""

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant


@st.composite
def graphs(draw: st.DrawFn, min_agents: int = 2, max_agents: int = 6) -> nx.Graph:
    """Undirected graphs: arbitrary ones, which may be disconnected; chordal ones; and ones around a long cycle.

    Parameters
    ----------
    min_agents, max_agents
        The range of the number of nodes.

    Returns
    -------
    SearchStrategy
        Of networkx graphs.

    Examples
    --------
    >>> from hypothesis import find
    >>> from lmikit.testing import graphs
    >>> len(find(graphs(4, 6), lambda graph: True))
    4
    """
    count = draw(st.integers(min_agents, max_agents))
    kind = draw(st.sampled_from(["any", "chordal", "cycle"]))
    graph = nx.empty_graph(count)
    ring = draw(st.integers(4, count)) if kind == "cycle" and count >= 4 else 0
    graph.add_edges_from(nx.cycle_graph(ring).edges)
    graph.add_edges_from((i, j) for j in range(ring, count) for i in range(j) if draw(st.booleans()))
    return nx.complete_to_chordal_graph(graph)[0] if kind == "chordal" else graph


@st.composite
def networks(
    draw: st.DrawFn, graph: st.SearchStrategy[nx.Graph] | None = None, max_size: int = 2, cliques: str | None = None
) -> Network:
    """Networks with unequal sizes, agents without inputs, and (unless ``cliques`` is set) any kind of clique cover.

    Parameters
    ----------
    graph
        A strategy for the graph. The default is ``graphs()``.
    max_size
        The most states or inputs of an agent.
    cliques
        ``"maximal"`` or ``"edges"``.

    Returns
    -------
    SearchStrategy
        Of ``Network`` objects.

    Examples
    --------
    >>> from hypothesis import find
    >>> from lmikit.testing import networks
    >>> max(find(networks(max_size=1), lambda network: True).state_sizes)
    1
    """
    chosen = draw(graphs() if graph is None else graph)
    states = [draw(st.integers(1, max_size)) for _ in chosen]
    inputs = [draw(st.sampled_from([1, 1, max_size, 0] if agent else [1, max_size])) for agent in range(len(chosen))]
    cover: str | list[list[int]] = cliques or draw(st.sampled_from(["maximal", "maximal", "edges", "mixed"]))
    if cover == "mixed":  # some maximal cliques whole, and the others by their edges
        cover = []
        for clique in sorted(map(sorted, nx.find_cliques(chosen))):
            cover += [clique] if len(clique) < 3 or draw(st.booleans()) else list(nx.complete_graph(clique).edges)
    return Network(chosen, states, inputs, cover)


@st.composite
def plants(draw: st.DrawFn, network: Network, dt: float = 1.0, margin: float | None = None) -> Plant:
    """Plants that fit the network. Many are unstable, but most can be stabilized by every method.

    A is a loop of spectral norm ``margin`` (in continuous time, that minus I), less B·K for a random K with the
    pattern. Below 1, Q = I shows that ``diag`` is feasible. By default the margin lies between 0.5 and 1.3.

    Parameters
    ----------
    network
        The ``Network`` to fit.
    dt
        The sample time, or 0.
    margin
        The spectral norm of the loop that the plant is made from.

    Returns
    -------
    SearchStrategy
        Of ``Plant`` objects.

    Examples
    --------
    >>> import lmikit as lk, networkx as nx
    >>> from hypothesis import find
    >>> from lmikit.testing import plants
    >>> find(plants(lk.Network(nx.path_graph(3))), lambda plant: True).states
    3
    """
    random = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    m, n = network.gain_pattern.shape
    B, loop = random.normal(size=(n, m)), random.normal(size=(n, n))
    loop *= (random.uniform(0.5, 1.3) if margin is None else margin) / np.linalg.norm(loop, 2)
    A = loop - (0 if dt else np.eye(n)) - 0.4 * B @ (network.gain_pattern * random.normal(size=(m, n)))
    C, D = random.normal(size=(n + m, n)) / np.sqrt(n), np.eye(n + m, m, -n)
    Bw = np.eye(n) + 0.2 * random.normal(size=(n, n))
    return Plant(A, B, Bw, C, D, 0.2 * random.normal(size=(n + m, n)) * bool(dt), dt)


@st.composite
def systems(
    draw: st.DrawFn, network: st.SearchStrategy[Network] | None = None, dt: float = 1.0, margin: float | None = None
) -> tuple[Plant, Network]:
    """Pairs (plant, network), from ``networks`` and ``plants``.

    Parameters
    ----------
    network
        A strategy for the network. The default is ``networks()``.
    dt
        The sample time, or 0.
    margin
        The spectral norm of the loop that the plant is made from.

    Returns
    -------
    SearchStrategy
        Of pairs.

    Examples
    --------
    >>> import lmikit as lk
    >>> from hypothesis import find
    >>> from lmikit.testing import systems
    >>> plant, network = find(systems(margin=0.5), lambda pair: True)
    >>> print(lk.synthesize(plant, network, method="diag").status)
    certified
    """
    chosen = draw(networks() if network is None else network)
    return draw(plants(chosen, dt, margin)), chosen
