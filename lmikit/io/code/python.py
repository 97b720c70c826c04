"""Plain Python, with no import."""

from lmikit.io.code.sheet import Sheet

CHOICE = "{1} if {0} else {2}"


def files(sheet: Sheet) -> dict[str, str]:
    more = ", setpoints=(0.0,) * SETPOINTS" * bool(sheet.setpoints)
    body = [*sheet.statements("state", repr, CHOICE), *(f"state[{k}] = next_{k}" for k in range(sheet.sizes["STATES"]))]
    lines = [
        *(f"# {line}".rstrip() for line in sheet.header), "",
        f"SAMPLE_TIME = {sheet.system.dt!r}",
        *(f"{kind} = {count}" for kind, count in sheet.sizes.items()), "", "",
        f"def step(state, reads, {sheet.result}{more}):",
        f'    """One sample. It fills the list {sheet.result}, and updates the list state of STATES numbers."""',
        *(f"    {line}" for line in body),
    ]  # fmt: skip
    return {f"{sheet.name}.py": "\n".join(lines) + "\n"}
