"""What --help shows, and what it costs."""

import shlex
import subprocess
import sys

import pytest
import typer.main
from typer.testing import CliRunner

from sparc_stream.cli import app

COMMANDS = typer.main.get_command(app).commands


def help_of(*command):
    result = CliRunner().invoke(app, [*command, "--help"])
    assert result.exit_code == 0, result.output
    return result.output


def test_help_imports_neither_numba_nor_numpy():
    script = f"""
import sys
from sparc_stream.cli import app
for name in {list(COMMANDS)}:
    app([name, "--help"], standalone_mode=False)
sys.exit("numba" in sys.modules or "numpy" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True)
    assert "--coupling" in done.stdout


@pytest.mark.parametrize("name", ["encode", "decode", "link", "sweep", "replay", "thresholds", "design"])
def test_a_command_with_many_options_opens_with_an_example_and_few_of_them(name):
    command = COMMANDS[name]
    lines = command.help.replace("\\\n", "").splitlines()
    examples = [shlex.split(line) for line in lines if line.startswith("$ sparc-stream ")]
    assert examples
    for _prompt, _program, command_name, *arguments in examples:
        assert command_name == name
        command.make_context(name, arguments)
    first_options = [option for option in command.params if not (option.rich_help_panel or option.hidden)]
    assert len(first_options) <= 7


def test_the_headings_come_in_their_order_and_a_default_is_told_once():
    text = help_of("decode")
    places = [text.index(title) for title in ("Options", "Sample rate", "Monitoring", "A code of your own")]
    assert places == sorted(places)
    assert text.count("512") == 1
    assert "[default" not in text


def test_every_option_is_explained_in_a_sentence_and_lists_its_choices():
    choices = {"--waveform": "ofdm", "--decoder": "vamp", "--operator": "direct", "--transport": "ipc"}
    choices |= {"--framing": "aligned", "--overflow": "drop"}
    for command in COMMANDS.values():
        for option in command.params:
            assert len(option.help.split()) >= 4, option.name
            assert choices.get(option.opts[0], "") in (option.metavar or ""), option.name


@pytest.mark.parametrize("command", [[], ["link"]])
def test_help_shows_no_value_after_a_switch(command):
    text = help_of(*command)
    assert "--help" in text
    assert "bool" not in text.lower()
