"""The examples in the manual and in docstrings.

Blocks marked python and sh are run, in an empty folder. Those marked console need other terminals or
many minutes, so only their commands and options are checked. Those marked bash need a sound card or GNU
Radio, and flowgraphs/test_gnuradio_examples.py runs the tutorial's.
"""

import doctest
import importlib
import inspect
import re
import shlex
import sys

import pytest
import typer.main

import sparc_stream
from sparc_stream import blocks, monitoring, theory
from sparc_stream.cli import app
from tests.support.manual import examples, run_example
from tests.support.paths import ROOT


def modules_with_doctests():
    names = []
    for folder, package in [("sparc_stream", "sparc_stream"), ("blocks", "sparc_stream.blocks")]:
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>>" in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                names.append(".".join([package, *parts]))
    return names


def page_name(page):
    return page.relative_to(ROOT).as_posix()


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (sparc_stream, blocks, theory, monitoring)
    for name in package.__all__
}
RESULTS = "Curve", "DecodeResult", "Evolution", "Thresholds"  # users never call these classes themselves


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("python", "sh") if examples(page, language)],
    ids=lambda value: value if isinstance(value, str) else page_name(value),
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


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", modules_with_doctests())
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def undescribed(thing):
    """The parameters that the thing's docstring leaves out, and "result" if it should describe that too."""
    text = inspect.getdoc(thing)
    signature = inspect.signature(thing)
    parameters = [name for name in signature.parameters if name != "self"]
    # An entry under Args may describe several parameters at once, as in "code, where: ...".
    entries = re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)
    described = [name for entry in entries for name in entry.split(", ")]
    missing = [name for name in parameters if name not in described]
    has_result = inspect.isroutine(thing) and signature.return_annotation is not None
    if has_result and parameters and not re.search("Returns:|Yields:", text):
        missing.append("result")
    return missing


def own_public_methods(cls):
    """The public methods that the class itself introduces, by name."""
    methods = {}
    for name in vars(cls):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        is_inherited = any(hasattr(base, name) for base in cls.__bases__)
        if is_method and not is_inherited and not name.startswith("_"):
            methods[name] = member
    return methods


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_its_result_and_an_example_in_its_docstring(name):
    thing = PUBLIC[name]
    assert ">>>" in thing.__doc__
    if thing.__name__ not in RESULTS and (inspect.isfunction(thing) or inspect.isfunction(thing.__init__)):
        assert undescribed(thing) == []
    if inspect.isclass(thing) and ".blocks." not in name:
        for method_name, method in own_public_methods(thing).items():
            assert undescribed(method) == [], method_name


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name, thing in PUBLIC.items() if thing.__name__ not in manual] == []
