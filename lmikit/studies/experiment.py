"""The experiment of the paper's Section VI: chains of complete groups, and γ/γ_centralized for each method.

The paper says that A has poles in [1, 5], but the authors' script makes their reciprocals, which are stable. Both
families are here, because only the second gives the ratios that the script plots.
"""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import networkx as nx
import numpy as np
import scipy.linalg

from lmikit.console import printable
from lmikit.control.convex.formulation import require_solvable
from lmikit.control.design import Design
from lmikit.control.methods import MethodLike, by_name
from lmikit.control.request.arguments import make_request
from lmikit.control.request.result import DesignStatus
from lmikit.control.settings import ACCURACY
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, require_choice
from lmikit.io.pictures import new_figure, save_figure
from lmikit.studies.sweep import sweep
from lmikit.support.display import text_table
from lmikit.support.files import PathLike, atomic_write, make_folder
from lmikit.support.matrices import as_count
from lmikit.support.progress import Progress

FAMILIES = ("stable", "unstable")
SIZES = ((10, 3), (40, 5))
METHODS = ("diag", "ext", "clique", "clique_ext")
BASELINE = "centralized"
STYLES = dict(zip(METHODS, [("black", "o"), ("tab:green", "s"), ("tab:blue", "^"), ("tab:red", "x")], strict=True))
OTHER_STYLES = (("tab:orange", "D"), ("tab:purple", "v"), ("tab:brown", "P"), ("tab:cyan", "*"), ("tab:pink", "h"))
INCLUSIONS = (
    ("diag", "ext"),
    ("diag", "clique"),
    ("ext", "clique_ext"),
    ("clique", "clique_ext"),
    ("clique_ext", "centralized"),
)
VERSION = 1  # of the CSV file
COLUMNS = "family agents groups seed sample method status bound norm ratio seconds version"


def chain(agents: int, groups: int, seed: Any, family: str = "stable") -> tuple[Plant, Network]:
    """Scalar agents in complete groups of random sizes, each joined to the next by one edge."""
    require_choice("family", family, FAMILIES)
    if not 1 <= groups <= agents:
        raise InputError(f"{agents} agents cannot form {groups} groups. Give at least one agent for each group.")
    random = np.random.default_rng(seed)
    sizes = 1 + random.multinomial(agents - groups, np.full(groups, 1 / groups))
    members, graph = np.split(np.arange(agents), np.cumsum(sizes)[:-1]), nx.empty_graph(agents)
    for group in members:
        graph.add_edges_from(nx.complete_graph(group.tolist()).edges)
    graph.add_edges_from((int(one[-1]), int(other[0])) for one, other in nx.utils.pairwise(members))
    if family == "unstable":
        A = np.diag(random.uniform(1, 5, agents))
    else:
        pairs = (agents + 1) // 2
        poles = np.exp(1j * random.uniform(0, np.pi, pairs)) / random.uniform(1, 6, pairs)
        A = scipy.linalg.block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in poles))[:agents, :agents]
    unit = np.eye(agents)
    return Plant(A, random.uniform(0, 1, (agents, agents)), unit, unit, unit, unit, dt=1), Network(graph)


@dataclass(frozen=True)
class Sample:
    family: str
    agents: int
    groups: int
    number: int
    designs: dict[str, Design]

    def ratio(self, method: str) -> float | None:
        bound, best = self.designs[method].bound, self.designs[BASELINE].bound
        return bound / best if bound and best else None

    def broken_inclusions(self) -> list[tuple[str, str]]:
        """Pairs in which the larger set has no bound, or one more than 0.1% above the smaller set's."""
        bounds = {method: design.bound or np.inf for method, design in self.designs.items()}
        pairs = (pair for pair in INCLUSIONS if set(pair) <= set(bounds))
        return [(small, large) for small, large in pairs if bounds[large] > (1 + ACCURACY) * bounds[small]]


class Samples(tuple[Sample, ...]):
    """They print as a table of the methods."""

    def __repr__(self) -> str:
        return printable(summary(self))


def _panels(samples: Sequence[Sample]) -> dict[tuple[str, int, int], list[Sample]]:
    keys = dict.fromkeys((s.family, s.agents, s.groups) for s in samples)
    return {key: [s for s in samples if (s.family, s.agents, s.groups) == key] for key in keys}


def summary_rows(samples: Sequence[Sample]) -> list[dict[str, Any]]:
    rows = []
    for (family, agents, groups), chosen in _panels(samples).items():
        for method in chosen[0].designs:
            ratios = [ratio for sample in chosen if (ratio := sample.ratio(method))]
            counts = {str(status): sum(s.designs[method].status == status for s in chosen) for status in DesignStatus}
            spread = {
                name: float(f(ratios)) if ratios else None
                for name, f in (("min", min), ("median", np.median), ("max", max))
            }
            rows.append({"family": family, "agents": agents, "groups": groups, "method": method, **counts, **spread})
    return rows


def summary(samples: Sequence[Sample]) -> str:
    rows = summary_rows(samples)
    cells = [
        ["-" if v is None else f"{v:.3f}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows
    ]
    broken = sum(len(sample.broken_inclusions()) for sample in samples)
    footer = (
        "min, median, max: of γ/γ_centralized. Inclusions broken by more than 0.1%: "
        f"{broken} in {len(samples)} samples."
    )
    return f"{text_table([list(rows[0]), *cells])}\n{footer}"


def _write_csv(samples: Sequence[Sample], seed: int, path: PathLike) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS.split())
    for s in samples:
        for method, d in s.designs.items():
            name = method if method[0].isalnum() else f"'{method}"  # a spreadsheet would take it for a formula
            figures = d.status, d.bound, d.norm, s.ratio(method), f"{d.seconds:.3f}"
            writer.writerow([s.family, s.agents, s.groups, seed, s.number, name, *figures, VERSION])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _draw(ax: Any, chosen: list[Sample]) -> dict[str, Any]:
    """Ratios below, and above them a row for each method that marks its failures. Returns the legend."""
    methods, others, legend = [name for name in chosen[0].designs if name != BASELINE], cycle(OTHER_STYLES), {}
    for row, method in enumerate(methods):
        colour, marker = STYLES.get(method) or next(others)
        solved = [(s.number, ratio) for s in chosen if (ratio := s.ratio(method))]
        style = {"color": colour, "marker": marker, "linestyle": "", "markerfacecolor": "none", "markersize": 5}
        legend[method] = ax.plot([n for n, _ in solved], [r for _, r in solved], **style)[0]
        for failure, shape in ((True, marker), (False, "$?$")):
            failed = [
                s.number
                for s in chosen
                if not s.ratio(method) and (s.designs[method].status == DesignStatus.INFEASIBLE) == failure
            ]
            ax.plot(
                failed,
                [0.975 - 0.16 * row / max(len(methods), 4)] * len(failed),
                transform=ax.get_xaxis_transform(),
                **{**style, "marker": shape},
            )
    top = max((ratio for s in chosen for method in methods if (ratio := s.ratio(method))), default=2.0)
    has_failures = any(not s.ratio(method) for s in chosen for method in methods)
    reach = 1.32 if has_failures else 1.06
    if has_failures:
        legend["infeasible (?: undecided)"] = ax.fill_between(
            [0, len(chosen) + 1], 0.825, 1, transform=ax.get_xaxis_transform(), color="0.92"
        )
    ax.set(yscale="log", ylim=(0.9, top**reach)) if top > 10 else ax.set(ylim=(0.97, 1.01 + (top - 1) * reach))
    ax.axhline(1, color="0.5", linewidth=0.8)
    title = f"{chosen[0].family} A, {chosen[0].agents} agents in {chosen[0].groups} groups"
    ax.set(title=title, xlabel="sample", ylabel="γ / γ centralized", xlim=(0, len(chosen) + 1))
    ax.locator_params(axis="x", integer=True)
    return legend


def figure(samples: Sequence[Sample]) -> Any:
    panels = _panels(samples)
    rows = len({family for family, _, _ in panels})
    picture = new_figure(max(7, 5.5 * len(panels) / rows), 3.8 * rows + 0.4)
    legend: dict[str, Any] = {}
    for number, chosen in enumerate(panels.values(), start=1):
        legend |= _draw(picture.add_subplot(rows, len(panels) // rows, number), chosen)
    box = picture.legend(legend.values(), ["-"] * len(legend), loc="outside lower center", ncols=5, frameon=False)
    for text, name in zip(box.get_texts(), legend, strict=True):
        text.set(text=name, parse_math=False)
    return picture


def reproduce(
    folder: PathLike,
    *,
    methods: Iterable[MethodLike] = METHODS,
    samples: int = 30,
    families: Iterable[str] = ("stable",),
    sizes: Iterable[tuple[int, int]] = SIZES,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = False,
) -> Samples:
    """Compare H∞ bounds on random chains of groups, as Fushimi, Watanabe and Sakurama do (arXiv:2409.07666).

    Parameters
    ----------
    folder
        It gets results.csv, the figure ratios.png, and designs/, from which a second run goes on.
    methods
        Names, or methods of your own. ``"centralized"`` is always added, since each bound is divided by its bound.
    samples, seed
        The number of plants of each family and size, and their seed.
    families
        ``"stable"``, ``"unstable"`` or both, for the poles of A.
    sizes
        Pairs (agents, groups).
    workers, scheduler, progress
        As for ``sweep``.

    Returns
    -------
    Samples
        A tuple that prints as a table. Each sample has its ``designs`` by method, and ``ratio(method)``.

    Examples
    --------
    >>> import lmikit as lk, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     samples = lk.reproduce(folder, methods=["diag"], samples=1, sizes=[(4, 2)], workers=1)
    >>> samples[0].ratio("diag") > 0.999
    True
    """
    count, seed = as_count(samples, "samples", least=1), as_count(seed, "seed")
    named = by_name([*by_name(methods).values(), BASELINE])
    families, sizes = [families] if isinstance(families, str) else list(families), list(sizes)
    if not families or np.shape(sizes)[1:] != (2,):
        raise InputError("The experiment needs a family, and sizes as pairs (agents, groups), such as [(10, 3)].")
    sizes = [(as_count(agents, "agents"), as_count(groups, "groups")) for agents, groups in sizes]
    keys = dict.fromkeys((family, *size, k + 1) for family in families for size in sizes for k in range(count))
    jobs = {}
    for family, agents, groups, number in keys:
        plant, network = chain(agents, groups, [seed, agents, groups, number], family)
        for name, method in named.items():
            if number == 1:  # a sweep would report a wrong method as many undecided designs
                require_solvable(make_request(plant, network, method=method))
            jobs[f"{family}-{agents}-{groups}-{number}-{name}"] = {"plant": plant, "network": network, "method": method}
    target = make_folder(folder)
    designs = sweep(jobs, target / "designs", workers=workers, scheduler=scheduler, progress=progress)
    results = Samples(Sample(*key, {name: designs["-".join(map(str, (*key, name)))] for name in named}) for key in keys)
    _write_csv(results, seed, target / "results.csv")
    save_figure(figure(results), target / "ratios.png")
    return results
