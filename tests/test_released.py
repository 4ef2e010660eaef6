"""What a release offered keeps working. Add to `stored/interface.txt`, and change no line."""

import dataclasses
import importlib
import inspect
import re

import click
from running import ROOT

import pc_dolfinx as pc
from pc_dolfinx.cli.main import commands


def things():
    """The public objects by name, and what the classes among them hold."""
    for prefix, module in ("", pc), ("shapes.", pc.shapes), ("plot.", pc.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            yield prefix + name, thing
            if inspect.isclass(thing):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                for member in {*dir(thing), *(field.name for field in fields)} - set(dir(OSError)):
                    if not member.startswith("_"):
                        yield f"{name}.{member}", getattr(thing, member, None)


def parameters(name, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if one.kind is one.KEYWORD_ONLY else position
        default = re.sub(r" (object )?at 0x\w+", "", repr(one.default))
        # A mapping that is left out is empty, whichever way the signature says so.
        default = "None" if default == "<factory>" else default
        yield f"{name}({place}: {one.name}{'' if one.default is one.empty else f'={default}'})"


def offered():
    """A line for each name, base class, parameter and flag."""
    lines = set()
    for name, thing in things():
        lines.add(name)
        is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
        if inspect.isclass(thing):
            lines |= {f"{name} < {base.__name__}" for base in thing.__mro__[1:-1]}
        if callable(thing) and (not is_error or inspect.isfunction(thing.__init__)):
            lines |= set(parameters(name, thing))
    for command in (commands, *commands.commands.values()):
        for one in command.params:
            value = "" if isinstance(one, click.Option) and one.is_flag else " VALUE"
            value += "..." * one.multiple
            lines |= {f"$ {command.name} {flag}{value}" for flag in one.opts + one.secondary_opts}
    return lines


def test_every_released_name_argument_and_flag_is_still_there():
    released = set((ROOT / "tests/stored/interface.txt").read_text().splitlines())
    assert len(released) > 400 and sorted(released - offered()) == []


def test_no_released_function_has_gained_an_argument_that_must_be_given():
    released = set((ROOT / "tests/stored/interface.txt").read_text().splitlines())
    required = [line for line in offered() - released if "(" in line and "=" not in line]
    assert [line for line in required if line.partition("(")[0] in released] == []


def test_the_public_modules_can_be_imported_by_name():
    assert importlib.import_module("pc_dolfinx.plot") is pc.plot
    assert importlib.import_module("pc_dolfinx.cli.main").main


def test_no_two_modules_share_a_name():
    names = [file.stem for file in ROOT.glob("pc_dolfinx/**/*.py")]
    assert {name for name in names if names.count(name) > 1} == {"__init__", "base"}
