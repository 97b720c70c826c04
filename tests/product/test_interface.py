"""Programs that were written against a release keep working.

``tests/data/released`` has a description of each release, which ``python tests/product/test_interface.py`` prints.
"""

import dataclasses
import enum
import functools
import importlib
import inspect
import json
import re
import subprocess
import sys
import types
from pathlib import Path

import pytest

import lmikit as lk
from lmikit.cli.arguments import build_parser
from lmikit.control.goals.goal import Goal

MODULES = ("lmikit", "lmikit.plot", "lmikit.backend", "lmikit.testing")
RELEASES = sorted((Path(__file__).parent.parent / "data" / "released").glob("*.json"))


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        return "required" if value is inspect.Parameter.empty else "a function" if callable(value) else repr(value)

    return [[p.name, p.kind.name, default(p.default)] for p in found if not p.name.startswith("_")]


def members(cls):
    """Of a goal, only the fields count. Its methods take types that are not exported, and the reference hides them."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("lmikit") and not issubclass(cls, Goal)]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def functions():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = [] if isinstance(value, enum.EnumType) else parameters(value)
            for member in members(value) if inspect.isclass(value) else ():
                found[f"{path}.{member}"] = parameters(getattr(value, member, None))
    return found


def actions():
    parser = build_parser()
    commands = {"": parser, **parser._subparsers._group_actions[0].choices}
    return {
        f"{command} {flag}".strip(): action
        for command, sub in commands.items()
        for action in sub._actions
        for flag in action.option_strings or [action.dest]
    }


def flags():
    return {
        name: {"nargs": a.nargs, "default": a.default, "required": a.required, "choices": list(a.choices or [])}
        for name, a in actions().items()
    }


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_signatures_still_hold(release):
    now = functions()
    for name, old in json.loads(release.read_text())["functions"].items():
        new = now[name]
        assert [p for p in old if p not in new] == [], name
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional, name
        assert all(p[2] != "required" or p[1].startswith("VAR") for p in new if p not in old), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_flags_still_hold(release):
    old, now = json.loads(release.read_text())["flags"], flags()
    for name, flag in old.items():
        assert {**now[name], "choices": None} == {**flag, "choices": None}, name
        assert set(flag["choices"]) <= set(now[name]["choices"]), name
    commands = old["command"]["choices"]
    assert not [name for name in now if name not in old and name.split()[0] in commands and now[name]["required"]]


def test_each_option_and_method_has_help():
    assert [name for name, action in actions().items() if not action.help and name != "command"] == []
    text = build_parser()._subparsers._group_actions[0].choices["design"].format_help()
    assert all(f"\n  {method} " in text for method in flags()["design --method"]["choices"])


def public_names():
    return [
        (name, getattr(module, name)) for module in map(importlib.import_module, MODULES) for name in module.__all__
    ]


def test_each_public_name_has_a_docstring():
    classes = [value for _, value in public_names() if inspect.isclass(value)]
    own = [
        value for value in classes if not vars(value).get("__doc__") or value.__doc__.startswith(f"{value.__name__}(")
    ]
    inner = [
        f"{cls.__name__}.{name}"
        for cls in classes
        for name in members(cls)
        if name not in getattr(cls, "__dataclass_fields__", ())
        and isinstance(member := getattr(cls, name), property | functools.cached_property | types.FunctionType)
        and not inspect.getdoc(member)
    ]
    assert own + inner == []


def test_each_public_function_documents_its_parameters_and_result_with_an_example():
    """The examples run as doctests."""
    for name, function in [*public_names(), ("sum", lk.sum)]:
        if callable(function) and not inspect.isclass(function):
            text = inspect.getdoc(function)
            assert "\nReturns\n" in text, name
            assert ">>> " in text.partition("\nExamples\n")[2], name
            listed = re.split(r"\n\n", text.partition("\nParameters\n----------\n")[2])[0]
            named = {word for line in listed.splitlines() if line[0] != " " for word in re.findall(r"\w+", line)}
            assert named == set(inspect.signature(function).parameters), name


def test_the_version():
    printed = subprocess.run([sys.executable, "-m", "lmikit", "--version"], capture_output=True, text=True).stdout
    assert printed.split() == ["lmikit", lk.__version__]


if __name__ == "__main__":
    lines = {
        kind: ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in describe().items())
        for kind, describe in (("functions", functions), ("flags", flags))
    }
    print("{" + ",\n".join(f'"{kind}": {{\n{text}\n}}' for kind, text in lines.items()) + "}")
