"""Write the code of all agents into a folder."""

from pathlib import Path

import numpy as np

from lmikit.control.design import Design, result_of
from lmikit.control.handover.laws import Laws, without_lines
from lmikit.errors import FileError, InputError
from lmikit.io.code import c99, python
from lmikit.io.code.sheet import MARK, Sheet, identifier
from lmikit.support.files import PathLike, atomic_write, make_folder, read_bytes
from lmikit.support.matrices import multiply

LANGUAGES = {"c": c99.files, "python": python.files}
_NORMS = {"hinf": "H-infinity", "h2": "H2"}


def require_runnable(design: Design) -> None:
    result = result_of(design)
    plant = result.request.plant
    if not plant.dt:
        raise InputError(
            "The design is continuous, and code runs in samples. Certify it at a sample time first: "
            "lmikit check DESIGN --discretize DT -o sampled.json, or design.discretize(dt)."
        )
    direct = result.gain[: plant.inputs, : plant.measurements]
    if result.request.is_output and abs(multiply(direct, plant.Dyu)).sum():
        raise InputError(
            "Through Dyu, the controller reads the input of the same sample, which no step function can. Give the "
            "plant's input or measurement a filter, so that Dyu is zero, and design again."
        )


def _certificate(design: Design, is_single: bool) -> str:
    request = result_of(design).request
    norm = f", and its {_NORMS[design.objective]} norm is at most {design.bound!r}" if request.has_norm else ""
    goals = " It also meets all that the design requires." * bool(request.required)
    precision = "rounded to single precision" if is_single else "in double precision"
    stable = "stable, but for the modes that it leaves alone" if design.marginal_modes else "stable"
    return (
        f"with these coefficients, {precision}, and with all agents running, the loop is {stable}{norm}.{goals} "
        "That leaves out saturation, the time to compute, and the round-off in each step."
    )


def _sheets(design: Design, is_single: bool) -> list[Sheet]:
    result, sheets = result_of(design), []
    laws, certificate = Laws(result.request, result.gain), _certificate(design, is_single)
    for number in np.flatnonzero(laws.network.input_sizes).tolist():
        law = without_lines(laws.of(number), laws.network.delay if laws.is_bound else 0)
        if drift := laws.drift(law):
            raise InputError(
                "Several agents would each keep a copy of an unstable state of this controller, and the copies would "
                "drift apart. Design it without a network to run in one place, or with order= for states of their own."
            )
        if is_single and (law.system.gain.astype(np.float32) != law.system.gain).any():
            raise InputError("This controller mixes its delay lines with its other states. Write it without --single.")
        sheets.append(Sheet(identifier(number, law.agent), law, laws.reads, certificate, is_single, drift == 0))
    return sheets


def _is_ours(path: Path) -> bool:
    return path.is_file() and MARK.partition(",")[0].encode() in read_bytes(path, 100)


def write_code(design: Design, folder: PathLike, language: str, *, is_single: bool) -> tuple[list[Path], list[Path]]:
    """The files that it wrote, and those of an earlier run that belong to no agent now."""
    texts = {name: text for sheet in _sheets(design, is_single) for name, text in LANGUAGES[language](sheet).items()}
    folder = make_folder(folder)
    paths = [folder / name for name in texts]
    for path in (path for path in paths if path.exists() and not _is_ours(path)):
        raise FileError(f"{path} was not written by lmikit, and would be lost. Move it, or choose another folder.")
    for path, text in zip(paths, texts.values(), strict=True):
        with atomic_write(path) as file:
            file.write(text.encode("ascii"))
    suffixes = {path.suffix for path in paths}
    others = (path for path in sorted(folder.glob("agent_*")) if path.suffix in suffixes and path.name not in texts)
    return paths, list(filter(_is_ours, others))
