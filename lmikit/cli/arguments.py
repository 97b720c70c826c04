"""The commands and their options."""

import argparse
from importlib.metadata import version
from typing import NoReturn

from lmikit.control.methods import METHODS
from lmikit.control.request.arguments import FEEDBACK, FORMS, LYAPUNOV, MARGINAL_MODES, OBJECTIVES
from lmikit.errors import InputError
from lmikit.io.code.writer import LANGUAGES
from lmikit.studies.experiment import FAMILIES

_PROOF = "write a proof file for `lmikit verify`"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _assignment(text: str) -> tuple[str, str]:
    key, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"write KEY=NAME, as in Bw=G, not {text!r}")
    return key, name


def _order(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _plant_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--graph",
        metavar="FILE",
        help="a graph file, an edge list or an adjacency table, instead of the plant file's graph",
    )
    parser.add_argument("--dt", type=float, help="the sample time, instead of the file's; 0 is continuous time")
    parser.add_argument("--index-base", type=int, choices=(0, 1), help="the number of the first agent in edge lists")
    parser.add_argument(
        "--system", metavar="NAME", help="which of a file's plants to read: a struct, an ss object, or an A such as Ad"
    )
    parser.add_argument(
        "--use",
        action="append",
        type=_assignment,
        metavar="KEY=NAME",
        help="take the file's entry NAME for KEY, as in Bw=G; may be repeated",
    )
    parser.add_argument(
        "--ignore", action="append", metavar="NAME", help="pass over an entry of the file; may be repeated"
    )
    parser.add_argument(
        "--objective",
        choices=OBJECTIVES,
        help="the norm to minimize, or stability alone (default: hinf if the plant has Bw and C; h2 under a loss and "
        "for an observer)",
    )
    parser.add_argument("--gamma", type=float, help="an H∞ level to meet")
    parser.add_argument("--decay-rate", type=float, metavar="RATE", help="states must decay faster than exp(-RATE t)")
    parser.add_argument(
        "--pole-disk", type=float, nargs=2, metavar=("CENTRE", "RADIUS"), help="a disk that must hold the poles"
    )


def _loop_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--minimize", metavar="GOAL", help="a norm on chosen channels in place of --objective, as in 'H2(z=[1, 2])'"
    )
    parser.add_argument(
        "--require",
        action="append",
        metavar="GOAL",
        help="a goal to meet, as in 'Margins(phase=45)' or 'Hinf(w=[0], z=[0], below=1.2)'; may be repeated",
    )
    parser.add_argument("--delay", type=int, metavar="SAMPLES", help="how late each link between agents is")
    parser.add_argument("--loss", type=float, metavar="SHARE", help="of the packets on each link, such as 0.2")
    parser.add_argument(
        "--feedback", choices=FEEDBACK, default="state", help="output reads only the measurement y, by u = +Ky"
    )


def _lyapunov_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lyapunov",
        choices=LYAPUNOV,
        default="dense",
        help="sparse restricts the Lyapunov matrix to neighbours, for large networks",
    )


def _plant_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a plant: JSON, .npz, .mat, .xlsx, .m or a folder of tables; several are the vertices of a robust design",
    )
    _plant_options(parser)
    _loop_options(parser)


def _link_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With neither --links nor --within, it gives the whole trade-off. The choice is a heuristic."
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument("--links", type=float, metavar="N", help="the most links to keep, or the most that they may cost")
    goal.add_argument(
        "--within",
        type=float,
        metavar="SHARE",
        help="keep as few links as leave the norm within this share, such as 0.01, of that with all",
    )
    parser.add_argument(
        "--possible",
        choices=("graph", "pairs", "entries"),
        help="the graph's links, all pairs of agents, or the entries of K (default: the first that the file has)",
    )
    parser.add_argument(
        "--costs", metavar="FILE", help="a table with the columns source, target and cost, or a matrix of costs"
    )
    parser.add_argument("--both-ways", action="store_true", help="each link runs both ways, and counts once")
    parser.add_argument(
        "--order", type=int, default=0, help="the states of each agent's controller; for --feedback output"
    )


def _design_options(parser: argparse.ArgumentParser, *, one_method: bool) -> None:
    _plant_files(parser)
    _lyapunov_option(parser)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    summaries = (
        {"auto": "the least conservative method that applies, and a search where its LMI has no gain"}
        if one_method
        else {}
    )
    summaries |= {name: method.summary for name, method in METHODS.items()}
    parser.epilog = "methods:\n" + "\n".join(f"  {name:<13}{summary}" for name, summary in summaries.items())
    if one_method:
        parser.add_argument(
            "--method",
            choices=("auto", *METHODS),
            default="auto",
            metavar="METHOD",
            help="one of the methods below (default: auto)",
        )
    else:
        parser.add_argument(
            "--methods",
            nargs="+",
            choices=METHODS,
            metavar="METHOD",
            help="some of the methods below (default: all that apply)",
        )
    parser.add_argument(
        "--form",
        choices=FORMS,
        default="reduced",
        help="dilated builds the clique LMIs as arXiv:2409.07666 prints them; the optimum is the same",
    )
    parser.add_argument(
        "--cliques", choices=("maximal", "edges"), default="maximal", help="the cover for the clique methods"
    )


def _solver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="one from `lmikit backends`; picos:NAME picks a solver of PICOS")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="stop after this long, with the best result so far"
    )


def _observer_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a plant with a measurement")
    _plant_options(parser)
    _solver_options(parser)
    parser.add_argument("--refine", action="store_true", help="lower the true norm from the convex design")
    parser.add_argument("--gain-limit", type=float, metavar="LIMIT", help="a bound on the spectral norm of L")
    parser.add_argument("-o", "--output", metavar="FILE", help="save the observer as .json or .mat")
    parser.add_argument("--proof", metavar="FILE", help=_PROOF)


def _simulation_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --setpoints, --w and --x0, it steps all setpoints of a design with integrals to 1, and starts any "
        "other from states of 1."
    )
    parser.add_argument("file", metavar="DESIGN", help="a saved design, which must be certified")
    parser.add_argument("-o", "--output", default="simulation.csv", metavar="X.csv", help="(default: simulation.csv)")
    parser.add_argument("--plot", metavar="FILE", help="the picture, as .png, .svg or .pdf (default: X.png)")
    parser.add_argument("--time", type=float, metavar="T", help="how long it runs (default: until it has settled)")
    for name, what in ("setpoints", "constant setpoints"), ("w", "a constant disturbance"), ("x0", "the first state"):
        parser.add_argument(f"--{name}", type=float, nargs="+", metavar="VALUE", help=what)
    parser.add_argument("--seed", type=int, default=0, help="it decides which packets are lost (default: 0)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lmikit",
        description="Linear matrix inequalities, and certified distributed controllers u = +Kx.",
        epilog="Exit status: 0 solved, 1 infeasible, unbounded or undecided, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lmikit {version('lmikit')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # No abbreviations: a later option must not be able to change what a script means.
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    design, compare = command("design", "design and certify a controller"), command("compare", "design by each method")
    for sub in (design, compare):
        _design_options(sub, one_method=sub is design)
        _solver_options(sub)
        sub.add_argument("--refine", action="store_true", help="lower the true norm from the convex design")
        sub.add_argument(
            "--within",
            type=float,
            metavar="SHARE",
            help="give up this share of the bound, such as 0.01, for a small gain",
        )
        sub.add_argument(
            "--order",
            type=_order,
            default=0,
            help="the states of each agent's controller, or full; for --feedback output",
        )
        sub.add_argument(
            "--alternating", action="store_true", help="refine by alternating LMIs, in place of a descent of the norm"
        )

    sparsify = command("sparsify", "choose the links of the communication graph")
    _plant_files(sparsify)
    _link_options(sparsify)
    _solver_options(sparsify)

    check = command("check", "certify a saved design again, or a given gain for a plant")
    check.add_argument(
        "files", nargs="+", metavar="FILE", help="a saved design; or with --gain, a plant or several vertices"
    )
    check.add_argument("--gain", metavar="FILE", help="a table with K for u = +Kx, or a file with an entry K")
    check.add_argument("--negative-feedback", action="store_true", help="the gain is for u = -Kx, as from lqr")
    _plant_options(check)
    _loop_options(check)
    _lyapunov_option(check)
    _solver_options(check)

    export = command("export", "write a design's LMI as an SDPA file, with a map beside it")
    _design_options(export, one_method=True)
    export.add_argument("-o", "--output", required=True, metavar="X.dat-s", help="the file to write; .gz compresses it")
    export.add_argument("--epsilon", type=float, help="the ε of a slack method in continuous time")

    back = command("import", "turn a solver's output for an export into a controller or named variables")
    back.add_argument("exported", metavar="X.dat-s", help="the exported file, with its map beside it")
    back.add_argument("solution", metavar="OUTPUT", help="what csdp, sdpa or dsdp wrote")

    for sub in (design, compare, sparsify, check):
        sub.add_argument("--gain-limit", type=float, metavar="LIMIT", help="a bound on the spectral norm of K")
        sub.add_argument(
            "--controller",
            metavar="KIND",
            help="""pi, pid, or a gain with named entries, as in '[["k", 0], [0, "k"]]'""",
        )
        sub.add_argument(
            "--marginal-modes",
            choices=MARGINAL_MODES,
            help="keep leaves alone a mode on the stability boundary that z does not see or w does not excite",
        )
    design.add_argument("--start", metavar="FILE", help="a saved design, or a table with K, to search on from")
    design.add_argument("--explain", action="store_true", help="list the steps that ran, with their times and outcomes")
    for sub in (design, sparsify, check, back):
        sub.add_argument("-o", "--output", metavar="FILE", help="save the design as .json or .mat")
        sub.add_argument("--proof", metavar="FILE", help=_PROOF)
    for sub in (design, compare, sparsify, check, back):
        sub.add_argument("--plot", metavar="FILE", help="draw the result as .png, .svg or .pdf")

    for sub in (design, check):
        sub.add_argument(
            "--discretize", type=float, metavar="DT", help="carry a continuous design over to this sample time"
        )

    _observer_options(command("observer", "design and certify an estimator of the state"))

    code = command("code", "write each agent's controller or observer as source code")
    code.add_argument("file", metavar="DESIGN", help="a saved design or observer, which must be certified and discrete")
    code.add_argument("--language", choices=LANGUAGES, default="c", help="C99 or Python (default: c)")
    code.add_argument("-o", "--output", required=True, metavar="FOLDER", help="where the files go")
    code.add_argument("--single", action="store_true", help="round the coefficients to float, and certify them again")

    _simulation_options(simulate := command("simulate", "run a saved design, and write a table and a picture"))
    for sub in (code, simulate):
        sub.add_argument(
            "--limits", type=float, nargs="+", metavar="U", help="the largest size of each input, or of all; or inf"
        )

    verify = command("verify", "check a proof file in exact arithmetic, and print what it proves")
    verify.add_argument("file", metavar="PROOF", help="a file that --proof or save_proof has written")

    solve = command("solve", "solve an SDPA file")
    solve.add_argument("file", metavar="X.dat-s", help="sparse or dense, plain or gzipped")
    _solver_options(solve)
    solve.add_argument("--proof", metavar="FILE", help=_PROOF)
    solve.add_argument("--max-iterations", type=int, metavar="N", help="the most iterations of each run of the solver")
    solve.add_argument("--no-presolve", action="store_true", help="hand the problem to the solver as it is")

    reproduce = command("reproduce", "run the experiment of Fushimi, Watanabe and Sakurama (arXiv:2409.07666)")
    reproduce.add_argument(
        "-o",
        "--output",
        default="reproduction",
        metavar="FOLDER",
        help="where the results go; a run resumes from what is there (default: reproduction)",
    )
    reproduce.add_argument(
        "--family",
        choices=(*FAMILIES, "both"),
        default="stable",
        help="stable follows the authors' script, unstable their text",
    )
    reproduce.add_argument(
        "--size",
        type=int,
        nargs=2,
        action="append",
        metavar=("AGENTS", "GROUPS"),
        help="the size of the chains; may be repeated (default: 10 3 and 40 5)",
    )
    reproduce.add_argument("--samples", type=int, default=30, help="plants of each size (default: 30)")
    reproduce.add_argument("--seed", type=int, default=0, help="the seed of the random plants (default: 0)")
    reproduce.add_argument("--workers", type=int, help="the number of processes (default: one for each core)")
    reproduce.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")

    command("backends", "list the back ends, and how to install missing ones")
    return parser
