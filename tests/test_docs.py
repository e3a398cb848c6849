"""The examples in the manual and in docstrings.

Blocks marked python and sh are run, in an empty folder. Those marked console need other terminals or
many minutes, so only their commands and options are checked. Those marked bash need a sound card or GNU
Radio, and test_gnuradio.py runs the tutorial's.
"""

import doctest
import importlib
import inspect
import re
import shlex
import subprocess
import sys

import pytest
import typer.main

import sparc_stream
from sparc_stream import blocks, monitoring, theory
from sparc_stream.cli import app
from tests.support.manual import examples, run_example
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_DOCTESTS = [
    ".".join(["sparc_stream", *path.relative_to(top).with_suffix("").parts])
    for top, folder in [(ROOT / "sparc_stream", ""), (ROOT, "blocks")]
    for path in sorted((top / folder).rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (sparc_stream, blocks, theory, monitoring)
    for name in package.__all__
}
RESULTS = "Curve", "DecodeResult", "Evolution", "Thresholds"  # which users read, and do not make


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("python", "sh") if examples(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
@pytest.mark.slow
def test_the_examples_run(page, language, tmp_path):
    runner = [sys.executable, "-c"] if language == "python" else ["bash", "-euo", "pipefail", "-c"]
    run_example([*runner, "\n".join(examples(page, language))], tmp_path)


def test_the_other_commands_exist_and_take_their_options():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in examples(page, "console") for line in block.splitlines()]
    used = [shlex.split(line, comments=True)[2:] for line in lines if line.startswith("$ sparc-stream ")]
    assert len(used) > 10
    for name, *arguments in used:
        commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def undescribed(thing):
    """The parameters that its docstring leaves out, and its result if that is left out too."""
    text, signature = inspect.getdoc(thing), inspect.signature(thing)
    described = ", ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)).split(", ")
    missing = [name for name in signature.parameters if name not in ("self", *described)]
    returns = inspect.isroutine(thing) and signature.return_annotation is not None
    return missing + ["result"] * (
        returns and bool(signature.parameters.keys() - {"self"}) and not re.search("Returns:|Yields:", text)
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_its_result_and_an_example_in_its_docstring(name):
    thing = PUBLIC[name]
    assert ">>>" in thing.__doc__
    if thing.__name__ not in RESULTS and (inspect.isfunction(thing) or inspect.isfunction(thing.__init__)):
        assert undescribed(thing) == []
    for member in vars(thing) if inspect.isclass(thing) and ".blocks." not in name else ():
        inherited = any(hasattr(base, member) for base in thing.__bases__)
        method = getattr(thing, member, None)
        if (
            not member.startswith("_")
            and not inherited
            and (inspect.isfunction(method) or inspect.ismethod(method))
        ):
            assert (member, undescribed(method)) == (member, [])


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name, thing in PUBLIC.items() if thing.__name__ not in manual] == []


@pytest.mark.slow
def test_the_example_link_runs():
    output = subprocess.check_output([sys.executable, "-m", "sparc_stream.flowgraphs.link"], text=True)
    assert "of 500 frames were wrong" in output
