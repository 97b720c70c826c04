"""The sheet of each agent's controller."""

import numpy as np

from lmikit.control.design import Design, result_of
from lmikit.control.handover.laws import Law, Laws, without_lines
from lmikit.errors import InputError
from lmikit.io.code.sheet import NORMS, Sheet, heading, identifier, quoted
from lmikit.support.matrices import multiply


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
    norm = f", and its {NORMS[design.objective]} norm is at most {design.bound!r}" if request.has_norm else ""
    goals = " It also meets all that the design requires." * bool(request.required)
    precision = "rounded to single precision" if is_single else "in double precision"
    stable = "stable, but for the modes that it leaves alone" if design.marginal_modes else "stable"
    stable += " for all values of the intervals" * bool(request.box)
    stable += f" in the mean square at a loss of {request.links.loss!r}" if request.links else ""
    return (
        f"with these coefficients, {precision}, and with all agents running, the loop is {stable}{norm}.{goals} "
        "That leaves out saturation, the time to compute, and the round-off in each step."
    )


def _source(law: Law, place: int) -> str:
    if law.senders[place] == law.agent:
        return "its own"
    late = int(law.late[place])
    return f"from {quoted(law.senders[place])}" + f", exactly {late} sample{'s' * (late > 1)} old" * bool(late)


def _header(laws: Laws, law: Law, certificate: str) -> list[str]:
    paragraphs = {
        f"Sample time: {law.system.dt!r}, in the plant's unit of time. Call the step function once in each sample, "
        "apply u at once, and hold it until the next. Start with a state of zeros.": True,
        f"Sign: u is the plant's input as it stands, as in u = +K{laws.reads}. Do not negate it. All signals are "
        "deviations from the operating point, in the plant's units.": True,
        f"Certificate: {certificate}": True,
        "Delay: the links make the signals late, and this code does not. If one comes early, hold it back.":
            law.late.any(),
        "Loss: pass zeros for a packet that is lost, and not the last values that came.": laws.network.loss,
        "Caution: other agents keep copies of its integrators. Start them together, and give them the same "
        "samples, since a difference between the copies never dies out.": laws.drift(law) == 0,
    }  # fmt: skip
    return [
        *heading("controller", law.agent, (text for text, applies in paragraphs.items() if applies)),
        f"It reads these entries of the plant's {laws.reads}:",
        *(f"    reads[{k}] = {laws.reads}[{signal}], {_source(law, k)}" for k, signal in enumerate(law.signals)),
        "It sets these inputs of the plant:",
        *(f"    u[{k}] = input {number}" for k, number in enumerate(law.inputs)),
    ]


def controller_sheets(design: Design, is_single: bool) -> list[Sheet]:
    result, sheets = result_of(design), []
    laws, certificate = Laws(result.request, result.gain), _certificate(design, is_single)
    for number in np.flatnonzero(laws.network.input_sizes).tolist():
        law = without_lines(laws.of(number), laws.network.delay if laws.is_bound else 0)
        if laws.drift(law):
            raise InputError(
                "Several agents would each keep a copy of an unstable state of this controller, and the copies would "
                "drift apart. Design it without a network to run in one place, or with order= for states of their own."
            )
        if is_single and (law.system.gain.astype(np.float32) != law.system.gain).any():
            raise InputError("This controller mixes its delay lines with its other states. Write it without --single.")
        sheets.append(Sheet(identifier(number, law.agent), _header(laws, law, certificate), law.system, "u", is_single))
    return sheets
