"""From the command line to plants and networks, and an account of what was read."""

import math
import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from lmikit.cli.output import Output
from lmikit.control.request.arguments import make_request
from lmikit.control.systems.network import Network, is_mask, on_measurements, with_graph
from lmikit.control.systems.plant import Plant
from lmikit.errors import FileError, InputError
from lmikit.io import pictures
from lmikit.io.designs import require_design_path
from lmikit.io.jobs import read_controller, read_goal, read_objective
from lmikit.io.networks import with_links
from lmikit.io.plants import Reading, read_plant
from lmikit.lowering.solving.registry import find_backend
from lmikit.support.display import escaped

REQUIREMENTS: tuple[str, ...] = ("objective", "gamma", "decay_rate", "pole_disk", "gain_limit", "feedback")
REQUIREMENTS += ("require", "controller", "marginal_modes")


def pick(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names}


def settle_goals(args: Namespace, job: Mapping[str, Any]) -> None:
    """Turn text into goals and a controller. An option goes before the file's entry, and requirements add up."""
    if args.objective and args.minimize:
        raise InputError("--minimize and --objective both name the objective. Give one.")
    objective, listed = args.objective or args.minimize or job.get("objective"), job.get("require", [])
    controller = getattr(args, "controller", None) or job.get("controller")
    args.objective = None if objective is None else read_objective(objective)
    args.require = [
        read_goal(each) for each in (*(listed if isinstance(listed, list) else [listed]), *(args.require or ()))
    ]
    args.controller = None if controller is None else read_controller(controller)
    args.marginal_modes = getattr(args, "marginal_modes", None) or job.get("marginal_modes", "stabilize")
    args.feedback = job.get("feedback", "state") if args.feedback == "state" else args.feedback


def require_writable(args: Namespace, *sources: str | None, saves_design: bool = True) -> None:
    """Find a wrong output path before the solve, not after."""
    output, plot, proof = (getattr(args, name, None) for name in ("output", "plot", "proof"))
    if output and proof and os.path.realpath(output) == os.path.realpath(proof):
        raise FileError(f"The design and its proof cannot both be written to {proof}. Give each its own name.")
    if output and saves_design:
        require_design_path(output)
    if plot:
        pictures.picture_format(plot)
    for path in filter(None, (output, plot, proof)):
        if not Path(path).absolute().parent.is_dir():
            raise FileError(f"Cannot write {path}: its folder does not exist. Make it first.")
        if any(os.path.realpath(path) == os.path.realpath(source) for source in sources if source):
            raise FileError(f"{path} is an input, and would be overwritten. Choose another name.")


def _plants(readings: list[Reading]) -> list[Plant]:
    return [plant for reading in readings for plant in reading.plants]


def _account(readings: list[Reading], network: Network | None, args: Namespace) -> str:
    """Wrong options are found first, so that nothing but their error is printed."""
    request = make_request(plants := _plants(readings), network, **pick(args, *REQUIREMENTS, "within", "order"))
    if args.backend not in (None, "auto"):
        find_backend(args.backend)
    plant, unused = plants[0], dict.fromkeys(name for reading in readings for name in reading.unused)
    graph = "none, so every entry of K is free"
    if network is not None:
        pattern = (on_measurements(network, request.plant) if request.is_output else network).gain_pattern
        free = f"{pattern.sum()} of the {math.prod(pattern.shape)} entries of K are free"
        graph = f"{repr(network).removeprefix('<Network: ')[:-1]}; {free}"
    lines = {
        "read": f"{', '.join(args.files)}, for the objective {request.objective.name}",
        "plant": repr(plant).removeprefix("<Plant: ")[:-1] + f"; {len(plants)} vertices" * (len(plants) > 1),
        "graph": graph,
        **({"design": ", ".join(readings[0].job)} if readings[0].job else {}),
        "unused": ", ".join(list(unused)[:200]) or "nothing",
        "used": ", ".join(list(dict.fromkeys(name for reading in readings for name in reading.used))[:200]),
    }
    return "".join(f"{name:<14}{escaped(text)}\n" for name, text in lines.items())


def _readings(args: Namespace) -> list[Reading]:
    options = pick(args, "graph", "dt", "index_base", "system")
    return [read_plant(path, **options, use=dict(args.use or ()), ignore=args.ignore or ()) for path in args.files]


def _possible_links(network: Network | None, choice: str | None) -> Network | None:
    """By default those of the file's graph. Without edges they are all pairs, and without agents all entries."""
    if choice == "entries" or (network is None and choice is None):
        return None
    if network is None or (choice == "pairs" and is_mask(network)):
        raise InputError(f"--possible {choice} needs agents. Give the file state_sizes and input_sizes, or a graph.")
    if choice == "graph" or (choice is None and (network.edges or is_mask(network))):
        return network
    return with_graph(network, nx.complete_graph(list(network.agents)))


def read_plants(args: Namespace, output: Output | None = None) -> tuple[list[Plant], Network | None]:
    """With ``output``, first say what was read."""
    readings = _readings(args)
    networks = [reading.network for reading in readings if reading.network is not None]
    if len({(n.agents, tuple(n.edges), n.state_sizes, n.input_sizes, n.delay, n.loss) for n in networks}) > 1:
        raise InputError("The vertices have different graphs or sizes. Give them the same, or only the first one any.")
    network = networks[0] if networks else None
    network = with_links(network, delay=args.delay, loss=args.loss)
    if network is not None and getattr(args, "cliques", "maximal") != "maximal":
        network = with_graph(network, cliques=args.cliques)
    settle_goals(args, readings[0].job)
    if args.command == "design" and readings[0].optimal and args.objective is None and args.gamma is None and output:
        args.objective = "h2"
        output.say("note", f"it minimizes the H2 norm, as {readings[0].optimal} does. Otherwise pass --objective.")
    if args.command == "sparsify":
        network = _possible_links(network, args.possible)
    if output is not None and not args.json:
        output.show(_account(readings, network, args))
    return _plants(readings), network
