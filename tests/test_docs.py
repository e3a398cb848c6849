"""The examples in the manual and in docstrings.

Blocks marked python and sh are run, in an empty folder. Those marked console need other terminals or
many minutes, so only their commands and options are checked.
"""

import doctest
import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import sparc_stream
from sparc_stream import blocks
from sparc_stream.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_DOCTESTS = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "sparc_stream").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


def examples(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("python", "sh") if examples(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_examples_run(page, language, tmp_path):
    runner = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "\n".join(examples(page, language))
    done = subprocess.run([*runner, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_other_commands_exist_and_take_their_options():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in examples(page, "console") for line in block.splitlines()]
    used = [shlex.split(line, comments=True)[2:] for line in lines if line.startswith("$ sparc-stream ")]
    assert len(used) > 10
    for name, *arguments in used:
        commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_docstrings(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_every_public_name_imports_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for package in (sparc_stream, blocks, importlib.import_module("sparc_stream.theory")):
        assert all(getattr(package, name) for name in package.__all__)
        assert [name for name in package.__all__ if name not in manual] == []


def test_the_example_link_runs():
    output = subprocess.check_output([sys.executable, "-m", "sparc_stream.flowgraphs.link"], text=True)
    assert "of 500 frames were wrong" in output
