"""C99, with no include and no allocation."""

import numpy as np

from lmikit.io.code.sheet import MARK, Sheet

CHOICE = "{0} ? {1} : {2}"


def _float(value: float) -> str:
    return f"{np.format_float_scientific(np.float32(value), trim='0')}f"


def _guard(sheet: Sheet) -> list[str]:
    """Stop the compiler where the numbers have fewer bits than the certificate assumes."""
    macro, bits = ("__FLT_MANT_DIG__", 24) if sheet.is_single else ("__DBL_MANT_DIG__", 53)
    advice = "" if sheet.is_single else " Write this code again with --single."
    wide = f"typedef char {sheet.name}_needs_a_double_of_64_bits[sizeof(double) >= 2 * sizeof(float) ? 1 : -1];"
    return [
        f"#if defined({macro}) && {macro} < {bits}",
        f'#error "The certificate assumes {bits} bits, and this machine computes with fewer.{advice}"',
        "#endif",
        *[wide] * (not sheet.is_single),
    ]


def _functions(sheet: Sheet, real: str) -> dict[str, list[str]]:
    """Give the statements of each function, by its signature."""
    name, states, own = sheet.name, sheet.sizes["STATES"], sheet.system
    is_used = np.hsplit(np.vstack([own.B, own.D]), [sheet.sizes["READS"]])
    body = [
        *["(void)state"] * (not states),
        *["(void)reads"] * (not is_used[0].any()),
        *["(void)setpoints"] * bool(sheet.setpoints and not is_used[1].any()),
        *(f"{real} {each}" for each in sheet.scratch),
        *sheet.statements("state->x", _float if sheet.is_single else repr, CHOICE),
        *(f"state->x[{k}] = next_{k}" for k in range(states)),
    ]
    first, last = f"{name}_state *state, const {real} *reads", f"{real} *{sheet.result}"
    if not sheet.setpoints:
        return {f"void {name}_step({first}, {last})": body}
    resting = [f"static const {real} zeros[{sheet.setpoints}] = {{0}}", f"{name}_track(state, reads, zeros, u)"]
    return {
        f"void {name}_track({first}, const {real} *setpoints, {last})": body,
        f"void {name}_step({first}, {last})": resting,
    }


def files(sheet: Sheet) -> dict[str, str]:
    name, upper, sizes = sheet.name, sheet.name.upper(), sheet.sizes
    functions = _functions(sheet, real := "float" if sheet.is_single else "double")
    header = [
        "/*", *(f" * {line}".rstrip() for line in sheet.header), " */",
        f"#ifndef {upper}_H", f"#define {upper}_H", "",
        *_guard(sheet), "",
        f"#define {upper}_SAMPLE_TIME {sheet.system.dt!r}",
        *(f"#define {upper}_{kind} {count}" for kind, count in sizes.items()), "",
        "typedef struct {",
        f"    {real} x[{sizes['STATES'] or 1}];" + " /* not used */" * (not sizes["STATES"]),
        f"}} {name}_state;", "",
        "#ifdef __cplusplus", 'extern "C" {', "#endif",
        f"/* {sheet.result} must not overlap the other arrays. */",
        *(f"{signature};" for signature in functions),
        "#ifdef __cplusplus", "}", "#endif", "",
        "#endif",
    ]  # fmt: skip
    source = [f"/* {MARK} See {name}.h. */", f'#include "{name}.h"']
    for signature, body in functions.items():
        source += ["", signature, "{", *(f"    {line};" for line in body), "}"]
    return {f"{name}.h": "\n".join(header) + "\n", f"{name}.c": "\n".join(source) + "\n"}
