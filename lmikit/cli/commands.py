"""What each command does. Each returns whether it solved its problem."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lmikit import verify
from lmikit.cli.inputs import REQUIREMENTS, pick, read_plants, require_writable, settle_goals
from lmikit.cli.output import Output
from lmikit.cli.reports import (
    design_fields,
    report_design,
    report_links,
    report_observer,
    report_solution,
    report_tradeoff,
)
from lmikit.control.design import Design, publish, result_of
from lmikit.control.entry_points import certify, compare, formulate, synthesize
from lmikit.control.handover.rounding import in_single_precision
from lmikit.control.links.tradeoff import Tradeoff
from lmikit.control.observers import observer
from lmikit.control.request import Run
from lmikit.control.request.route import Route
from lmikit.control.sparsification import sparsify
from lmikit.errors import FileError, InputError
from lmikit.io import pictures
from lmikit.io.code.controllers import controller_sheets, require_runnable
from lmikit.io.code.observers import observer_sheets
from lmikit.io.code.writer import write_code
from lmikit.io.costs import read_costs
from lmikit.io.designs import is_design_export, load_design, read_exported_design
from lmikit.io.formats.containers import read_entries, suffix_of
from lmikit.io.networks import with_links
from lmikit.io.observers import holds_observer, load_observer
from lmikit.io.plants import load_gain, read_plant
from lmikit.io.runs import run_picture, save_run
from lmikit.lowering.solving.registry import backends, find_backend
from lmikit.model import read_sdpa, read_solution
from lmikit.studies import experiment
from lmikit.support.clock import Clock
from lmikit.support.display import text_table
from lmikit.support.documents import to_json
from lmikit.support.threads import one_thread


def _synthesis_options(args: Namespace, output: Output) -> dict[str, Any]:
    refine = "alternating" if args.alternating else args.refine
    return {
        **pick(args, *REQUIREMENTS, "within", "order", "form", "lyapunov", "backend", "time_limit"),
        "refine": refine,
        "progress": output.shows_progress,
    }


def _design(args: Namespace, output: Output) -> bool:
    require_writable(args, *args.files, args.graph)
    (plants, network), start = read_plants(args, output), args.start and _load_start(args.start)
    design = synthesize(plants, network, method=args.method, start=start, **_synthesis_options(args, output))
    final = _sampled(design, args)
    route = Route(design.route if final is design else (*design.route, *final.route))
    if args.explain and not args.json:
        output.show(f"{route}\n")
    return report_design(final, args, output, **({"route": list(map(asdict, route))} if args.explain else {}))


def _sampled(design: Design, args: Namespace) -> Design:
    is_asked = design and args.discretize is not None
    return design.discretize(args.discretize, time_limit=args.time_limit) if is_asked else design


def _load_start(path: str) -> Any:
    entries = read_entries(path) if suffix_of(path) in (".json", ".mat") else {}
    return load_design(path) if "format" in entries else load_gain(path)


def _compare(args: Namespace, output: Output) -> bool:
    require_writable(args)
    plants, network = read_plants(args, output)
    designs = compare(plants, network, methods=args.methods, **_synthesis_options(args, output))
    if args.json:
        output.show(to_json({method: design_fields(design) for method, design in designs.items()}))
    else:
        output.show(designs if network is None or network.directed else f"{designs}\n{network.advice}")
    if args.plot:
        figure = pictures.new_figure(6.5, 3.5)
        pictures.comparison(designs, figure.add_subplot())
        pictures.save_figure(figure, args.plot)
    return any(designs.values())


def _sparsify(args: Namespace, output: Output) -> bool:
    if (args.output or args.proof) and args.links is None and args.within is None:
        raise InputError(f"{'-o' if args.output else '--proof'} saves one design. Choose it with --links or --within.")
    require_writable(args, *args.files, args.graph, args.costs)
    plants, network = read_plants(args, output)
    found: Design | Tradeoff = sparsify(
        plants,
        network,
        costs=args.costs and read_costs(args.costs, network, args.index_base),
        progress=output.shows_progress,
        **pick(args, *REQUIREMENTS, "links", "within", "both_ways", "order", "backend", "time_limit"),
    )
    return report_tradeoff(found, args, output) if isinstance(found, Tradeoff) else report_links(found, args, output)


def _check(args: Namespace, output: Output) -> bool:
    require_writable(args, *args.files, args.gain, args.graph)
    solver = pick(args, "backend", "time_limit")
    if args.gain is not None:
        (plants, network), K = read_plants(args), load_gain(args.gain)
        asked = pick(args, *REQUIREMENTS, "lyapunov")
        design = certify(plants, network, -K if args.negative_feedback else K, **asked, **solver)
        return report_design(_sampled(design, args), args, output)
    for_plants = pick(args, "graph", "dt", "index_base", "system", "use", "ignore", "delay")
    if len(args.files) > 1 or args.negative_feedback or any(each is not None for each in for_plants.values()):
        raise InputError(
            "A saved design is checked alone, with its own plant and graph. For a plant and a gain, add --gain FILE."
        )
    if holds_observer(args.files[0]):
        if any(pick(args, *set(REQUIREMENTS) - {"feedback"}, "minimize", "loss", "discretize", "plot").values()):
            raise InputError("A saved observer is checked as it is. Leave all but -o, --proof and --json out.")
        return report_observer(load_observer(args.files[0]), args, output)
    design = load_design(args.files[0])
    settle_goals(args, {})
    unset = {"feedback": "state", "require": [], "marginal_modes": "stabilize"}
    changed = {
        name: value
        for name, value in pick(args, *REQUIREMENTS).items()
        if value is not None and (name not in unset or value != unset[name])
    }
    if design and (changed or args.loss is not None):
        request = result_of(design).request
        asked = {name: value for name, value in request.arguments().items() if name in REQUIREMENTS}
        if isinstance(own := asked.get("controller"), dict) and "basis" not in own:  # it was given, with no structure
            del asked["controller"]
        asked |= changed | {"require": [*asked.get("require", ()), *args.require]}
        network = with_links(design.network if request.method.is_bound else None, loss=args.loss)
        design = certify(
            request.box or request.plants, network, design, lyapunov=request.method.lyapunov, **asked, **solver
        )
    return report_design(_sampled(design, args), args, output)


def _observer(args: Namespace, output: Output) -> bool:
    require_writable(args, args.file, args.graph)
    options = pick(args, "graph", "dt", "index_base", "system")
    reading = read_plant(args.file, **options, use=dict(args.use or ()), ignore=args.ignore or ())
    if len(reading.plants) > 1:
        raise InputError("An observer runs a copy of one plant, so it takes no vertices. Give one.")
    names = "objective", "refine", "gamma", "decay_rate", "pole_disk", "gain_limit", "backend", "time_limit"
    found = observer(reading.plants[0], reading.network, **pick(args, *names), progress=output.shows_progress)
    return report_observer(found, args, output)


def _code(args: Namespace, output: Output) -> bool:
    estimator = load_observer(args.file) if holds_observer(args.file) else None
    design, failure = load_design(args.file) if estimator is None else estimator.dual, "The design"
    if estimator is not None and args.limits:
        raise InputError("An observer sets no input, so it has no limits. Pass it the clipped u, and drop --limits.")
    if estimator is not None and args.single:
        raise InputError("Rounding would change an observer's copy of the plant, which no proof covers. Drop --single.")
    if design and estimator is None:
        require_runnable(design)
    if design and args.single:
        with one_thread():
            design = publish(in_single_precision(result_of(design), Run(None, Clock())))
        failure = "With its coefficients in single precision, the design"
    paths, stale = list[Path](), list[Path]()
    if design:
        sheets = observer_sheets(estimator) if estimator else controller_sheets(design, args.single, args.limits)
        paths, stale = write_code(sheets, args.output, args.language)
    if stale:
        output.say("warning", f"these files are from another design: {', '.join(path.name for path in stale[:20])}.")
    if args.json:
        fields = {name: getattr(design, name) for name in ("status", "bound", "norm", "message")}
        output.show(to_json({**fields, "files": [str(path) for path in paths]}))
    elif design:
        bound = f", with the bound {design.bound:.6g}" if design.bound else ""
        output.show(f"Wrote {len(paths)} files in {args.output}. Their coefficients are certified{bound}.")
    else:
        output.show(f"{failure} is {design.status}, so no code is written. {design.message}")
    return bool(design)


def _simulate(args: Namespace, output: Output) -> bool:
    if Path(args.output).suffix.lower() != ".csv":
        raise InputError(f"-o names the table, so end {args.output} with .csv. --plot names the picture.")
    args.plot = args.plot or str(Path(args.output).with_suffix(".png"))
    require_writable(args, args.file, saves_design=False)
    if not (design := load_design(args.file)):
        fields = {"status": design.status, "message": design.message}
        output.show(to_json(fields) if args.json else f"The design is {design.status}. {design.message}")
        return False
    given = pick(args, "setpoints", "w", "x0")
    given = given if any(given.values()) else {"setpoints" if result_of(design).request.integrators else "x0": 1.0}
    run = design.simulate(args.time, **given, limits=args.limits, seed=args.seed)
    save_run(run, args.output)
    pictures.save_figure(run_picture(design, run, args.limits, pictures.new_figure(7, 5.5)), args.plot)
    written = {"status": design.status, "files": [args.output, args.plot], "times": len(run.t)}
    output.show(to_json(written) if args.json else f"Wrote {args.output} and {args.plot}, up to t = {run.t[-1]:g}.")
    return True


def _export(args: Namespace, output: Output) -> bool:
    require_writable(args, *args.files, args.graph, saves_design=False)
    plants, network = read_plants(args)
    if args.controller is not None or args.marginal_modes == "keep":
        raise InputError("No LMI holds the file's controller or marginal modes. Pass --ignore design, or use `design`.")
    names = (
        "objective",
        "gamma",
        "decay_rate",
        "pole_disk",
        "feedback",
        "require",
        "method",
        "form",
        "lyapunov",
        "epsilon",
    )
    problem = formulate(plants, network, **pick(args, *names)).problem
    map_path = problem.export(args.output, split=args.lyapunov == "sparse")
    output.show(
        to_json({"file": args.output, "map": str(map_path)}) if args.json else f"Wrote {args.output} and {map_path}."
    )
    return True


def _import(args: Namespace, output: Output) -> bool:
    require_writable(args, args.exported, args.solution, f"{args.exported}.map.json")
    if is_design_export(args.exported):
        return report_design(read_exported_design(args.exported, args.solution), args, output)
    if args.output or args.plot or args.proof:
        raise InputError(
            f"{args.exported} was not exported from a design, so there is none to save or draw. Use --json."
        )
    return report_solution(read_solution(args.exported, args.solution), args, output)


def _solve(args: Namespace, output: Output) -> bool:
    require_writable(args, args.file)
    options = pick(args, "backend", "time_limit", "max_iterations")
    return report_solution(
        read_sdpa(args.file).solve(**options, presolve=not args.no_presolve, progress=output.shows_progress),
        args,
        output,
    )


def _verify(args: Namespace, output: Output) -> bool:
    status, lines = verify.report(args.file)
    if status > 1:
        raise FileError(" ".join(lines))
    output.show(to_json({"proven": not status, "lines": lines}) if args.json else "\n".join(lines))
    return not status


def _reproduce(args: Namespace, output: Output) -> bool:
    samples = experiment.reproduce(
        args.output,
        families=experiment.FAMILIES if args.family == "both" else [args.family],
        sizes=args.size or experiment.SIZES,
        progress=output.shows_progress,
        **pick(args, "samples", "seed", "workers", "scheduler"),
    )
    broken = sum(len(sample.broken_inclusions()) for sample in samples)
    if args.json:
        output.show(
            to_json({"summary": experiment.summary_rows(samples), "broken_inclusions": broken, "folder": args.output})
        )
    else:
        output.show(f"{experiment.summary(samples)}\nWrote results.csv, ratios.png and designs/ in {args.output}.")
    return not broken


def _backends(args: Namespace, output: Output) -> bool:
    found = {
        name: {"available": not problem, "note": problem or find_backend(name)[0].description}
        for name, problem in backends().items()
    }
    rows = [
        (name, "available" if entry["available"] else "missing", str(entry["note"])) for name, entry in found.items()
    ]
    output.show(to_json(found) if args.json else text_table(rows))
    return True


_ALL = _design, _compare, _sparsify, _check, _observer, _code, _simulate, _verify, _export, _import, _solve
COMMANDS: dict[str, Callable[[Namespace, Output], bool]] = {
    function.__name__[1:]: function for function in (*_ALL, _reproduce, _backends)
}
