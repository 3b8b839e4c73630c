"""Runs the examples of the README and of each page, in order, in an empty folder.

A TOML or CSV block that starts with "# name" is saved under that name. In a console block, each
command must print the lines that follow it; "..." stands for any lines. Python blocks are run.
"""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import epichoice as ec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def check_console(block, cli):
    for entry in re.split(r"^\$ ", block, flags=re.M)[1:]:
        command, _, expected = entry.partition("\n")
        outcome = cli(*shlex.split(command)[1:])
        messages = [
            line for line in outcome.err.splitlines(True) if not line.startswith("epichoice:")
        ]
        printed = "".join(messages) + outcome.out
        assert (outcome.code != 0) == expected.startswith("error"), printed
        matches = doctest.OutputChecker().check_output(expected, printed, FLAGS)
        assert matches or not expected, f"{command} printed:\n{printed}"


def check_python(block, names, capsys):
    exec(block, names)
    expected = re.findall(r"^print\(.*\) +# (.*)", block, flags=re.M)
    assert capsys.readouterr().out.splitlines() == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    text, names = page.read_text("utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, flags=re.M | re.S):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)", block)):
            Path(name[1]).write_text(block, "utf-8")
        elif language == "csv":
            Path(block.partition("\n")[0].removeprefix("# ")).write_text(block.partition("\n")[2])
        elif language == "console":
            check_console(block, cli)
        elif language == "python":
            check_python(block, names, capsys)
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def call_of(name):
    """How the API reference writes a function or a class of options."""
    words = []
    for parameter in inspect.signature(getattr(ec, name)).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = repr(parameter.default)
        default = "..." if re.search(r"\w\(|<", default) else default.replace("'", '"')
        stars = "**" * (parameter.kind == parameter.VAR_KEYWORD)
        words.append(
            stars + parameter.name + f"={default}" * (parameter.default is not parameter.empty)
        )
    words = [
        word for word in words if word not in ("parameters=None", "initial=None", "preset=None")
    ]
    return f"{name}({', '.join(words).removesuffix(', *')})"


def test_the_api_reference_is_complete_and_current():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    for name in ec.__all__:
        has_options = inspect.isfunction(getattr(ec, name)) or name in (
            "Network",
            "Reading",
            "Solver",
        )
        assert f"`{call_of(name) if has_options else name}`" in text
