"""The experiment of the paper's Section VI: chains of complete groups, and γ/γ_centralized for each method.

The paper says that A has poles in [1, 5], but the authors' script makes their reciprocals, which are stable. Both
families are here, because only the second gives the ratios that the script plots.
"""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import scipy.linalg

from lmikit.control.request.design import Design
from lmikit.control.request.result import DesignStatus
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Plant
from lmikit.errors import InputError, require_choice
from lmikit.io.pictures import new_figure, save_figure
from lmikit.studies.sweep import sweep
from lmikit.support.display import text_table
from lmikit.support.files import PathLike, atomic_write, make_folder
from lmikit.support.matrices import as_count

FAMILIES = ("stable", "unstable")
SIZES = ((10, 3), (40, 5))
STYLES = {
    "diag": ("black", "o"),
    "ext": ("tab:green", "s"),
    "clique": ("tab:blue", "^"),
    "clique_ext": ("tab:red", "x"),
}
METHODS = (*STYLES, "centralized")
INCLUSIONS = (
    ("diag", "ext"),
    ("diag", "clique"),
    ("ext", "clique_ext"),
    ("clique", "clique_ext"),
    ("clique_ext", "centralized"),
)
VERSION = 1  # of the CSV file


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
        bound, best = self.designs[method].bound, self.designs["centralized"].bound
        return bound / best if bound and best else None

    def broken_inclusions(self) -> list[tuple[str, str]]:
        """Pairs in which the larger set has no bound, or one more than 0.1% above the smaller set's."""
        bounds = {method: design.bound or np.inf for method, design in self.designs.items()}
        return [(small, large) for small, large in INCLUSIONS if bounds[large] > 1.001 * bounds[small]]


def _panels(samples: Sequence[Sample]) -> dict[tuple[str, int, int], list[Sample]]:
    keys = dict.fromkeys((s.family, s.agents, s.groups) for s in samples)
    return {key: [s for s in samples if (s.family, s.agents, s.groups) == key] for key in keys}


def summary_rows(samples: Sequence[Sample]) -> list[dict[str, Any]]:
    rows = []
    for (family, agents, groups), chosen in _panels(samples).items():
        for method in METHODS:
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
    writer.writerow(
        [
            "family",
            "agents",
            "groups",
            "seed",
            "sample",
            "method",
            "status",
            "bound",
            "norm",
            "ratio",
            "seconds",
            "version",
        ]
    )
    for s in samples:
        for method, d in s.designs.items():
            writer.writerow(
                [
                    s.family,
                    s.agents,
                    s.groups,
                    seed,
                    s.number,
                    method,
                    d.status,
                    d.bound,
                    d.norm,
                    s.ratio(method),
                    f"{d.seconds:.3f}",
                    VERSION,
                ]
            )
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _draw(ax: Any, chosen: list[Sample]) -> None:
    """Ratios below, and above them a row for each method that marks its failures."""
    for row, (method, (colour, marker)) in enumerate(STYLES.items()):
        solved = [(s.number, ratio) for s in chosen if (ratio := s.ratio(method))]
        style = {"color": colour, "marker": marker, "linestyle": "", "markerfacecolor": "none", "markersize": 5}
        ax.plot([n for n, _ in solved], [r for _, r in solved], label=method, **style)
        for failure, shape in ((True, marker), (False, "$?$")):
            failed = [
                s.number
                for s in chosen
                if not s.ratio(method) and (s.designs[method].status == DesignStatus.INFEASIBLE) == failure
            ]
            ax.plot(
                failed,
                [0.975 - 0.04 * row] * len(failed),
                transform=ax.get_xaxis_transform(),
                **{**style, "marker": shape},
            )
    top = max((ratio for s in chosen for method in STYLES if (ratio := s.ratio(method))), default=2.0)
    has_failures = any(not s.ratio(method) for s in chosen for method in STYLES)
    reach = 1.32 if has_failures else 1.06
    if has_failures:
        ax.fill_between(
            [0, len(chosen) + 1],
            0.825,
            1,
            transform=ax.get_xaxis_transform(),
            color="0.92",
            label="infeasible (?: undecided)",
        )
    ax.set(yscale="log", ylim=(0.9, top**reach)) if top > 10 else ax.set(ylim=(0.97, 1.01 + (top - 1) * reach))
    ax.axhline(1, color="0.5", linewidth=0.8)
    title = f"{chosen[0].family} A, {chosen[0].agents} agents in {chosen[0].groups} groups"
    ax.set(title=title, xlabel="sample", ylabel="γ / γ centralized", xlim=(0, len(chosen) + 1))
    ax.locator_params(axis="x", integer=True)


def figure(samples: Sequence[Sample]) -> Any:
    panels = _panels(samples)
    rows = len({family for family, _, _ in panels})
    picture = new_figure(max(7, 5.5 * len(panels) / rows), 3.8 * rows + 0.4)
    legend: dict[str, Any] = {}
    for number, chosen in enumerate(panels.values(), start=1):
        _draw(ax := picture.add_subplot(rows, len(panels) // rows, number), chosen)
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    picture.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    return picture


def reproduce(
    folder: PathLike,
    *,
    families: Iterable[str],
    sizes: Iterable[tuple[int, int]],
    samples: int,
    seed: int,
    **options: Any,
) -> list[Sample]:
    """Run the experiment, and write results.csv, ratios.png and designs/ there. Options go to ``sweep``."""
    count, seed = as_count(samples, "samples", least=1), as_count(seed, "seed")
    keys = list(
        dict.fromkeys(
            (family, *size, number) for family in families for size in sizes for number in range(1, count + 1)
        )
    )
    jobs = {}
    for family, agents, groups, number in keys:
        plant, network = chain(agents, groups, [seed, agents, groups, number], family)
        for method in METHODS:
            jobs[f"{family}-{agents}-{groups}-{number}-{method}"] = {
                "plant": plant,
                "network": network,
                "method": method,
            }
    target = make_folder(folder)
    designs = sweep(jobs, target / "designs", **options)
    results = [
        Sample(*key, {method: designs["-".join(map(str, (*key, method)))] for method in METHODS}) for key in keys
    ]
    _write_csv(results, seed, target / "results.csv")
    save_figure(figure(results), target / "ratios.png")
    return results
