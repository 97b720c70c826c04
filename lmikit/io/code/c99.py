"""C99, with no include and no allocation."""

import numpy as np

from lmikit.io.code.sheet import MARK, Sheet


def _float(value: float) -> str:
    return f"{np.format_float_scientific(np.float32(value), trim='0')}f"


def files(sheet: Sheet) -> dict[str, str]:
    name, upper, sizes = sheet.name, sheet.name.upper(), sheet.sizes
    real, number = ("float", _float) if sheet.is_single else ("double", repr)
    signature = f"void {name}_step({name}_state *state, const {real} *reads, {real} *{sheet.result})"
    header = [
        "/*", *(f" * {line}".rstrip() for line in sheet.header), " */",
        f"#ifndef {upper}_H", f"#define {upper}_H", "",
        f"#define {upper}_SAMPLE_TIME {sheet.system.dt!r}",
        *(f"#define {upper}_{kind} {count}" for kind, count in sizes.items()), "",
        "typedef struct {",
        f"    {real} x[{sizes['STATES'] or 1}];" + " /* not used */" * (not sizes["STATES"]),
        f"}} {name}_state;", "",
        "#ifdef __cplusplus", 'extern "C"', "#endif",
        f"{signature}; /* reads and {sheet.result} must not overlap */", "",
        "#endif",
    ]  # fmt: skip
    is_reading = sheet.system.B.any() or sheet.system.D.any()
    body = [
        *["(void)state"] * (not sizes["STATES"]),
        *["(void)reads"] * (not is_reading),
        *(f"{real} next_{k}" for k in range(sizes["STATES"])),
        *sheet.statements("state->x", number),
        *(f"state->x[{k}] = next_{k}" for k in range(sizes["STATES"])),
    ]
    source = [
        f"/* {MARK} See {name}.h. */",
        f'#include "{name}.h"',
        "",
        signature,
        "{",
        *(f"    {line};" for line in body),
        "}",
    ]
    return {f"{name}.h": "\n".join(header) + "\n", f"{name}.c": "\n".join(source) + "\n"}
