"""The manual's code runs, its links lead somewhere, and it leaves nothing public out."""

import ast
import dataclasses
import inspect
import operator
import re
import shlex
from pathlib import Path

import click
import pytest
from running import ROOT, succeed

import pc_dolfinx as pc
from pc_dolfinx.cli.main import commands

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
FLAGS = {
    flag
    for command in (commands, *commands.commands.values())
    for option in command.params
    if isinstance(option, click.Option)
    for flag in (*option.opts, *option.secondary_opts)
}


def code_in(page, blocks=True):
    """What a page sets as code. A word in its prose may mean anything."""
    spans = re.findall(r"`([^`]+)`", BLOCK.sub("", page))
    return "\n".join(spans + [code for *_, code in BLOCK.findall(page)] * blocks)


def nodes_of_tests():
    """What the other tests execute, which comments and docstrings are not."""
    for file in set(ROOT.glob("tests/**/*.py")) - {Path(__file__)}:
        nodes = list(ast.walk(ast.parse(file.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        yield from (n for n in nodes if not (isinstance(n, ast.Constant) and n in docstrings))


MANUAL = "\n".join(code_in(page.read_text()) for page in PAGES.values())
NODES = list(nodes_of_tests())
TEST_STRINGS = "\n".join(str(node.value) for node in NODES if isinstance(node, ast.Constant))
TEST_CODE = "\n".join(ast.unparse(n) for n in NODES if isinstance(n, ast.Attribute | ast.keyword))


def missing(words, text):
    return [word for word in words if not re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)]


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in PAGES if BLOCK.search(PAGES[n].read_text())])
def test_code_blocks_run(here, name):
    variables = {}
    for language, title, code in BLOCK.findall(PAGES[name].read_text()):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(compile(code, name, "exec"), variables)
        elif language == "sh":
            succeed(f"bash -ec {shlex.quote(code)}")
        else:
            assert language in ("console", "text")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for link in re.findall(r"\]\(([^)]*)\)", BLOCK.sub("", PAGES[name].read_text())):
        path, _, anchor = link.partition("#")
        target = PAGES[name].parent / (path or name)
        assert target.exists()
        if anchor:
            assert re.search(rf"(?im)^#+ {anchor.replace('-', ' ')}$", target.read_text())


def test_every_option_is_in_the_manual_and_in_a_test():
    assert len(FLAGS) > 40
    assert missing(FLAGS, code_in(PAGES["command.md"].read_text(), blocks=False)) == []
    assert missing(FLAGS, TEST_STRINGS) == []


def test_every_public_name_is_in_the_manual_and_in_a_test():
    names = [f"pc.{name}" for name in pc.__all__]
    assert (missing(names, MANUAL), missing(names, TEST_CODE)) == ([], [])
    keywords = list(inspect.signature(pc.evolve).parameters)
    fields = [field.name for field in dataclasses.fields(pc.Result)]
    assert missing([*pc.shapes.__all__, *pc.plot.__all__], MANUAL) == []
    assert missing(keywords + fields, code_in(PAGES["python.md"].read_text())) == []
    uses = [f"shapes.{name}" for name in pc.shapes.__all__]
    uses += [f"plot.{name}" for name in pc.plot.__all__]
    assert missing(uses, TEST_CODE) == []
    assert missing([*keywords, *fields], TEST_CODE) == []


def test_the_manual_names_only_what_exists():
    others = {"--help", "--quick", "--full", "--variant", "--build-arg"}  # of scripts and tools
    ours = re.sub(r"(?m)^(docker|apt-get) (.*\\\n)*.*", "", MANUAL)
    assert set(re.findall(r"--[a-z][\w-]*", ours)) - FLAGS - others == set()
    for name in set(re.findall(r"\bpc((?:\.\w+)+)", MANUAL)):
        operator.attrgetter(name[1:])(pc)
    targets = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
    assert set(re.findall(r"(?m)^make ([\w-]+)", MANUAL)) <= set(targets)
    for file in re.findall(r"\b(?:pc_dolfinx|demos|scripts|tests|docker)/[\w./-]*\w", MANUAL):
        assert (ROOT / file).exists()
    for file in re.findall(r"\btest_\w+\.py", MANUAL):
        assert list(ROOT.glob(f"tests/**/{file}"))
